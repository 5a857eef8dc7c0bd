openapi: 3.0.3
info:
  title: ISBM 2.1 bus
  version: 2.1.0
  description: >-
    The REST binding of OpenO&M ISBM 2.1, which contains 2.0. Applications exchange publications,
    requests and responses through channels. Each works in a session, which has its own queue.

security:
  - {}
  - basic: []
  - bearer: []

tags:
  - name: ChannelManagement
    description: Creates, lists and deletes channels, and assigns their tokens.
  - name: ProviderPublication
    description: Posts publications.
  - name: ConsumerPublication
    description: Subscribes to topics and reads publications.
  - name: ProviderRequest
    description: Reads requests and posts responses to them.
  - name: ConsumerRequest
    description: Posts requests and reads their responses.
  - name: ConfigurationDiscovery
    description: Tells what this provider supports.
  - name: Metadata
    description: Gives out this document.

# What any operation can answer, and what one with a body can answer besides.
x-refusals:
  any: &refusals
    "400": {$ref: "#/components/responses/BadParameter"}
    "401": {$ref: "#/components/responses/UnknownCaller"}
    "403": {$ref: "#/components/responses/Forbidden"}
    "406": {$ref: "#/components/responses/NotAcceptable"}
    "429": {$ref: "#/components/responses/Busy"}
    "503": {$ref: "#/components/responses/Busy"}
  body: &body-refusals
    <<: *refusals
    "408": {$ref: "#/components/responses/TooSlow"}
    "413": {$ref: "#/components/responses/TooLarge"}
    "415": {$ref: "#/components/responses/UnknownEncoding"}

paths:
  /api:
    get:
      operationId: getMetadata
      tags: [Metadata]
      summary: Gives this document.
      responses:
        <<: *refusals
        "200":
          description: The OpenAPI document.
          content:
            application/json: {schema: {type: object}}

  /channels:
    get:
      operationId: getChannels
      tags: [ChannelManagement]
      summary: Lists the open channels, and those that the credentials unlock.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/Channels"}
    post:
      operationId: createChannel
      tags: [ChannelManagement]
      summary: Creates a channel, which is open to all unless it is given tokens.
      requestBody: {$ref: "#/components/requestBodies/Channel"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/Channel"}
        "409": {$ref: "#/components/responses/ChannelExists"}

  /channels/{channel-uri}:
    parameters:
      - $ref: "#/components/parameters/channel-uri"
    get:
      operationId: getChannel
      tags: [ChannelManagement]
      summary: Describes a channel.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/Channel"}
        "404": {$ref: "#/components/responses/NoChannel"}
    delete:
      operationId: deleteChannel
      tags: [ChannelManagement]
      summary: Deletes a channel with its sessions and their messages.
      responses:
        <<: *refusals
        "204": {description: The channel is gone.}
        "404": {$ref: "#/components/responses/NoChannel"}

  /channels/{channel-uri}/security-tokens:
    parameters:
      - $ref: "#/components/parameters/channel-uri"
    post:
      operationId: addSecurityTokens
      tags: [ChannelManagement]
      summary: Assigns more tokens to a channel.
      requestBody: {$ref: "#/components/requestBodies/Tokens"}
      responses:
        <<: *body-refusals
        "201": {description: The tokens are assigned.}
        "404": {$ref: "#/components/responses/NoChannel"}
        "409": {$ref: "#/components/responses/CannotSecure"}
    delete:
      operationId: removeSecurityTokens
      tags: [ChannelManagement]
      summary: Takes tokens from a channel. Without any, it is open to all.
      requestBody: {$ref: "#/components/requestBodies/Tokens"}
      responses:
        <<: *body-refusals
        "204": {description: The tokens are removed.}
        "404": {$ref: "#/components/responses/NoChannel"}
        "409": {$ref: "#/components/responses/TokenNotRemoved"}

  /channels/{channel-uri}/publication-sessions:
    parameters:
      - $ref: "#/components/parameters/channel-uri"
    post:
      operationId: openPublicationSession
      tags: [ProviderPublication]
      summary: Opens a session for posting publications.
      responses:
        <<: *refusals
        "201": {$ref: "#/components/responses/SessionOpened"}
        "404": {$ref: "#/components/responses/NoChannel"}
        "422": {$ref: "#/components/responses/WrongChannelType"}

  /channels/{channel-uri}/subscription-sessions:
    parameters:
      - $ref: "#/components/parameters/channel-uri"
    post:
      operationId: openSubscriptionSession
      tags: [ConsumerPublication]
      summary: Opens a session that queues the publications posted on its topics from now on.
      requestBody: {$ref: "#/components/requestBodies/Session"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/SessionOpened"}
        "400": {$ref: "#/components/responses/BadParameterOrPrefix"}
        "404": {$ref: "#/components/responses/NoChannel"}
        "422": {$ref: "#/components/responses/WrongChannelType"}

  /channels/{channel-uri}/provider-request-sessions:
    parameters:
      - $ref: "#/components/parameters/channel-uri"
    post:
      operationId: openProviderRequestSession
      tags: [ProviderRequest]
      summary: Opens a session that queues the requests posted on its topics from now on.
      requestBody: {$ref: "#/components/requestBodies/Session"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/SessionOpened"}
        "400": {$ref: "#/components/responses/BadParameterOrPrefix"}
        "404": {$ref: "#/components/responses/NoChannel"}
        "422": {$ref: "#/components/responses/WrongChannelType"}

  /channels/{channel-uri}/consumer-request-sessions:
    parameters:
      - $ref: "#/components/parameters/channel-uri"
    post:
      operationId: openConsumerRequestSession
      tags: [ConsumerRequest]
      summary: Opens a session for posting requests and reading their responses.
      requestBody: {$ref: "#/components/requestBodies/Session"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/SessionOpened"}
        "404": {$ref: "#/components/responses/NoChannel"}
        "422": {$ref: "#/components/responses/WrongChannelType"}

  /sessions/{session-id}:
    parameters:
      - $ref: "#/components/parameters/session-id"
    delete:
      operationId: closeSession
      tags: [ProviderPublication, ConsumerPublication, ProviderRequest, ConsumerRequest]
      summary: Closes a session of any kind.
      description: Its queue is dropped, and the publications or requests that it posted expire.
      responses:
        <<: *refusals
        "204": {description: The session is closed.}
        "404": {$ref: "#/components/responses/NoSession"}

  /sessions/{session-id}/publications:
    parameters:
      - $ref: "#/components/parameters/session-id"
    post:
      operationId: postPublication
      tags: [ProviderPublication]
      summary: Posts a publication on one or more topics.
      requestBody: {$ref: "#/components/requestBodies/Message"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/Posted"}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/publications/{message-id}:
    parameters:
      - $ref: "#/components/parameters/session-id"
      - $ref: "#/components/parameters/message-id"
    delete:
      operationId: expirePublication
      tags: [ProviderPublication]
      summary: Expires a publication, so that sessions that have not read it never do.
      responses:
        <<: *refusals
        "204": {description: The publication is expired or was unknown.}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/publication:
    parameters:
      - $ref: "#/components/parameters/session-id"
    get:
      operationId: readPublication
      tags: [ConsumerPublication]
      summary: Gives the first publication, and leaves it queued.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/Message"}
        "404": {$ref: "#/components/responses/NoSessionOrMessage"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}
    delete:
      operationId: removePublication
      tags: [ConsumerPublication]
      summary: Removes the first publication, if there is one.
      description: Repeating it removes the next one too.
      responses:
        <<: *refusals
        "204": {description: Done.}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/requests:
    parameters:
      - $ref: "#/components/parameters/session-id"
    post:
      operationId: postRequest
      tags: [ConsumerRequest]
      summary: Posts a request on exactly one topic.
      requestBody: {$ref: "#/components/requestBodies/Message"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/Posted"}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/requests/{message-id}:
    parameters:
      - $ref: "#/components/parameters/session-id"
      - $ref: "#/components/parameters/message-id"
    delete:
      operationId: expireRequest
      tags: [ConsumerRequest]
      summary: Expires a request, so that sessions that have not read it never do.
      responses:
        <<: *refusals
        "204": {description: The request is expired or was unknown.}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/request:
    parameters:
      - $ref: "#/components/parameters/session-id"
    get:
      operationId: readRequest
      tags: [ProviderRequest]
      summary: Gives the first request, and leaves it queued.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/Message"}
        "404": {$ref: "#/components/responses/NoSessionOrMessage"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}
    delete:
      operationId: removeRequest
      tags: [ProviderRequest]
      summary: Removes the first request, if there is one.
      description: Repeating it removes the next one too.
      responses:
        <<: *refusals
        "204": {description: Done.}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/requests/{request-id}/responses:
    parameters:
      - $ref: "#/components/parameters/session-id"
      - $ref: "#/components/parameters/request-id"
    post:
      operationId: postResponse
      tags: [ProviderRequest]
      summary: Posts a response to a request.
      requestBody: {$ref: "#/components/requestBodies/Message"}
      responses:
        <<: *body-refusals
        "201": {$ref: "#/components/responses/Posted"}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /sessions/{session-id}/requests/{request-id}/response:
    parameters:
      - $ref: "#/components/parameters/session-id"
      - $ref: "#/components/parameters/request-id"
    get:
      operationId: readResponse
      tags: [ConsumerRequest]
      summary: Gives the first response to a request, and leaves it queued.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/Message"}
        "404": {$ref: "#/components/responses/NoSessionOrMessage"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}
    delete:
      operationId: removeResponse
      tags: [ConsumerRequest]
      summary: Removes the first response to a request, if there is one.
      description: Repeating it removes the next one too.
      responses:
        <<: *refusals
        "204": {description: Done.}
        "404": {$ref: "#/components/responses/NoSession"}
        "422": {$ref: "#/components/responses/WrongSessionKind"}

  /configuration/supported-operations:
    get:
      operationId: getSupportedOperations
      tags: [ConfigurationDiscovery]
      summary: Tells which optional features are on.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/SupportedOperations"}

  /configuration/security-details:
    get:
      operationId: getSecurityDetails
      tags: [ConfigurationDiscovery]
      summary: Tells an administrator which security measures are on.
      responses:
        <<: *refusals
        "200": {$ref: "#/components/responses/SecurityDetails"}
        "401": {$ref: "#/components/responses/NotAdministrator"}

components:
  securitySchemes:
    basic: {type: http, scheme: basic}
    bearer: {type: http, scheme: bearer}

  parameters:
    channel-uri:
      name: channel-uri
      in: path
      required: true
      description: The channel's URI. In a path it is one percent-encoded segment.
      schema: {type: string}
    session-id:
      name: session-id
      in: path
      required: true
      description: The id that opening the session returned.
      schema: {type: string}
    message-id:
      name: message-id
      in: path
      required: true
      description: The id that the post returned.
      schema: {type: string}
    request-id:
      name: request-id
      in: path
      required: true
      description: The request's message id.
      schema: {type: string}

  requestBodies:
    Channel:
      description: The new channel.
      required: true
      content: &channel
        application/json: &channel-body
          schema: {$ref: "#/components/schemas/Channel"}
        application/xml: *channel-body
    Session:
      description: What the session receives, and where it is called back.
      required: true
      content: &session
        application/json: &session-body
          schema: {$ref: "#/components/schemas/Session"}
        application/xml: *session-body
    Message:
      description: The message.
      required: true
      content: &message
        application/json: &message-body
          schema: {$ref: "#/components/schemas/Message"}
        application/xml: *message-body
    Tokens:
      description: The tokens.
      required: true
      content: &tokens
        application/json: &tokens-body
          schema: {type: array, items: {$ref: "#/components/schemas/SecurityToken"}, minItems: 1, uniqueItems: true}
        application/xml: *tokens-body

  responses:
    Channel:
      description: The channel, without its tokens.
      content: *channel
    Channels:
      description: The channels, without their tokens.
      content: &channels
        application/json: &channels-body
          schema: {type: array, items: {$ref: "#/components/schemas/Channel"}}
        application/xml: *channels-body
    SessionOpened:
      description: The new session's id.
      headers:
        Location: {description: The session's URL., required: true, schema: {type: string}}
      content: *session
    Posted:
      description: The new message's id.
      headers:
        Location: {description: The message's URL., required: true, schema: {type: string}}
      content: *message
    Message:
      description: The message.
      content: *message
    SupportedOperations:
      description: The features.
      content: &supported-operations
        application/json: &supported-operations-body
          schema: {$ref: "#/components/schemas/SupportedOperations"}
        application/xml: *supported-operations-body
    SecurityDetails:
      description: The measures.
      content: &security-details
        application/json: &security-details-body
          schema: {$ref: "#/components/schemas/SecurityDetails"}
        application/xml: *security-details-body

    BadParameter:
      description: A value is missing or malformed.
      content: &parameter-fault
        application/json: &parameter-fault-body
          schema: {$ref: "#/components/schemas/ParameterFault"}
        application/xml: *parameter-fault-body
    BadParameterOrPrefix:
      description: A value is missing or malformed, or a filter binds one prefix to two namespaces.
      content: &parameter-or-namespace-fault
        application/json: &parameter-or-namespace-fault-body
          schema:
            anyOf:
              - $ref: "#/components/schemas/ParameterFault"
              - $ref: "#/components/schemas/NamespaceFault"
        application/xml: *parameter-or-namespace-fault-body
    ChannelExists:
      description: A channel with this URI exists, or the provider does not let the caller create this one.
      content: &channel-fault
        application/json: &channel-fault-body
          schema: {$ref: "#/components/schemas/ChannelFault"}
        application/xml: *channel-fault-body
    NoChannel:
      description: The channel does not exist, or the credentials do not unlock it.
      content: *channel-fault
    CannotSecure:
      description: The provider does not add tokens to an open channel.
      content: &operation-fault
        application/json: &operation-fault-body
          schema: {$ref: "#/components/schemas/OperationFault"}
        application/xml: *operation-fault-body
    WrongChannelType:
      description: The channel is of the other type.
      content: *operation-fault
    TokenNotRemoved:
      description: A token is not assigned to the channel, or the channel must keep it. None was removed.
      content: &security-token-fault
        application/json: &security-token-fault-body
          schema: {$ref: "#/components/schemas/SecurityTokenFault"}
        application/xml: *security-token-fault-body
    NotAdministrator:
      description: The credentials are not an administrator's.
      content: *security-token-fault
    NoSession:
      description: The session does not exist, or the credentials do not unlock its channel.
      content: &session-fault
        application/json: &session-fault-body
          schema: {$ref: "#/components/schemas/SessionFault"}
        application/xml: *session-fault-body
    NoSessionOrMessage:
      description: There is no message to read, or no such session. The text tells which.
      content: *session-fault
    WrongSessionKind:
      description: The session is of another kind.
      content: *session-fault

    UnknownCaller:
      description: The provider answers only callers that it knows.
      content: &refusal
        application/json: &refusal-body
          schema: {$ref: "#/components/schemas/Refusal"}
        application/xml: *refusal-body
    Forbidden:
      description: The provider does not allow this caller or origin to do this.
      content: *refusal
    NotAcceptable:
      description: The reply holds a character that XML cannot. Ask for JSON.
      content: *refusal
    TooSlow:
      description: The body took too long to arrive.
      content: *refusal
    TooLarge:
      description: The body is past the provider's limit.
      content: *refusal
    UnknownEncoding:
      description: The Content-Encoding is not one that the provider reads.
      content: *refusal
    Busy:
      description: The provider cannot take the call now.
      headers:
        Retry-After: {description: Seconds to wait., schema: {type: integer}}
      content: *refusal

  schemas:
    Channel:
      description: A named place where messages are exchanged.
      type: object
      required: [uri, channelType]
      properties:
        uri: {type: string, description: "Its name, such as `/Plant/Orders`. It need not be a web URI."}
        channelType: {$ref: "#/components/schemas/ChannelType"}
        description: {type: string, description: What it is for.}
        securityTokens:
          description: The tokens that unlock it. They are never given out.
          type: array
          items: {$ref: "#/components/schemas/SecurityToken"}
    ChannelType:
      description: What a channel carries.
      type: string
      enum: [Publication, Request]
    SecurityToken:
      description: >-
        What unlocks a channel: a `username` with a `password`, or one of `token`, `subject` and
        `certificate`. The standard leaves the form open, and the last three are our own.
      type: object
      additionalProperties: true
      properties:
        type: {type: string, description: "`UsernameToken`, `Bearer`, `JWT`, `X509` or `Kerberos`. It can be left out."}
        username: {type: string, description: The name that a caller gives.}
        password: {type: string, format: password, description: The password that goes with the name.}
        token: {type: string, format: password, description: An opaque bearer token.}
        subject: {type: string, description: "The subject of the JWTs that are accepted, or with the type `Kerberos` a principal."}
        certificate: {type: string, description: "An X.509 client certificate, as PEM or as DER in base64."}

    Session:
      description: A request to open a session, or the session that was opened.
      type: object
      properties:
        sessionId: {type: string, description: Set by the provider. Keep it secret.}
        sessionType: {$ref: "#/components/schemas/SessionType"}
        topics:
          description: What the session receives. A subscription or a provider request session needs at least one.
          type: array
          items: {type: string}
        filterExpressions:
          description: Tests that a message's content must pass.
          type: array
          items: {$ref: "#/components/schemas/FilterExpression"}
        listenerUrl: {type: string, description: Where the provider tells of each new message.}
        expirationListenerUrl: {type: string, description: Where the provider tells that a message was expired.}
    SessionType:
      description: The kind of a session. The path that opens one decides it.
      type: string
      enum: [PublicationProvider, PublicationConsumer, RequestProvider, RequestConsumer]
    FilterExpression:
      description: One test of a message's content.
      type: object
      required: [expressionString]
      properties:
        applicableMediaTypes:
          description: The content that it tests. With none, it tests all.
          type: array
          items: {type: string}
        expressionString:
          description: An expression with its language.
          type: object
          required: [expression, language]
          properties:
            expression: {type: string, description: The test.}
            language: {type: string, description: "`XPath`, `JSONPath` or `ALLOW-ALL`."}
            languageVersion: {type: string, description: The language's version.}
        namespaces:
          description: The prefixes that the expression uses.
          type: array
          items: {$ref: "#/components/schemas/Namespace"}
    Namespace:
      description: Binds a prefix to an XML namespace.
      type: object
      required: [prefix, name]
      properties:
        prefix: {type: string, description: The prefix.}
        name: {type: string, description: The namespace's URI.}

    Message:
      description: A publication, request or response. A post's reply holds only the id.
      type: object
      properties:
        messageId: {type: string, description: Set by the provider.}
        messageType: {$ref: "#/components/schemas/MessageType"}
        messageContent: {$ref: "#/components/schemas/MessageContent"}
        topics:
          description: A publication has one or more, a request one, and a response none.
          type: array
          minItems: 1
          items: {type: string}
        expiry: {type: string, description: "How long after its post it expires, as an `xs:duration` such as `PT30S`."}
        requestMessageId: {type: string, description: The request that a response answers.}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
    MessageType:
      description: The kind of a message. The path decides it.
      type: string
      enum: [Request, Response, Publication]
    MessageContent:
      description: A message's payload, which is read exactly as it was posted.
      type: object
      required: [content]
      properties:
        content:
          description: A JSON object, or a string that holds anything else.
          oneOf:
            - {type: string}
            - {type: object, additionalProperties: true}
        mediaType: {type: string, description: The content's type. A string needs one unless it is base64.}
        contentEncoding: {type: string, description: "`base64` where the string stands for bytes."}

    SupportedOperations:
      description: The optional features of one provider.
      type: object
      required:
        - isXMLFilteringEnabled
        - isJSONFilteringEnabled
        - supportedContentFilteringLanguages
        - supportedAuthentications
        - securityLevelConformance
        - isDeadLetteringEnabled
        - isChannelCreationEnabled
        - isOpenChannelSecuringEnabled
        - isWhitelistRequired
        - defaultExpiryDuration
        - additionalInformationURL
      properties:
        isXMLFilteringEnabled: {type: boolean, description: Whether it filters XML content.}
        isJSONFilteringEnabled: {type: boolean, description: Whether it filters JSON content.}
        supportedContentFilteringLanguages:
          description: What filters can be written in.
          type: object
          required: [contentFilteringLanguages]
          properties:
            contentFilteringLanguages:
              description: The languages.
              type: array
              items: {$ref: "#/components/schemas/ContentFilteringLanguage"}
        supportedAuthentications:
          description: How callers can prove who they are.
          type: object
          properties:
            soapSupportedTokenSchemas:
              description: The token forms for SOAP.
              type: array
              items: {$ref: "#/components/schemas/TokenSchema"}
            restSupportedAuthenticationSchemes:
              description: The HTTP schemes for REST.
              type: array
              items: {$ref: "#/components/schemas/AuthenticationScheme"}
        securityLevelConformance: {$ref: "#/components/schemas/SecurityLevel"}
        isDeadLetteringEnabled: {type: boolean, description: Whether a response to an expired request is delivered.}
        isChannelCreationEnabled: {type: boolean, description: Whether applications may create channels.}
        isOpenChannelSecuringEnabled: {type: boolean, description: Whether an open channel can be given tokens.}
        isWhitelistRequired: {type: boolean, description: Whether it answers only the callers on a list.}
        defaultExpiryDuration:
          description: The expiry of a message that is posted without one, or null if it never expires.
          type: string
          nullable: true
        additionalInformationURL: {type: string, description: Where people can read more.}
    ContentFilteringLanguage:
      description: A language for filters.
      type: object
      required: [applicableMediaTypes, languageName]
      properties:
        languageName: {type: string, description: Its name.}
        languageVersion: {type: string, description: Its version.}
        applicableMediaTypes:
          description: The content that it can test.
          type: array
          items: {type: string}
    TokenSchema:
      description: A token form for SOAP.
      type: object
      required: [namespaceName]
      properties:
        namespaceName: {type: string, description: The namespace of the token's element.}
        schemaLocation: {type: string, description: Where its schema is published.}
    AuthenticationScheme:
      description: An HTTP authentication scheme.
      type: object
      required: [schemeName]
      properties:
        schemeName: {type: string, description: Its name in the Authorization header.}
        schemeInfoUrl: {type: string, description: Where it is described.}
    SecurityLevel:
      description: The highest of the standard's security levels that the provider meets.
      type: number
      enum: [1, 2, 3, 4]
    SecurityDetails:
      description: The security measures of one provider.
      type: object
      required:
        - isTLSEnabled
        - isSecurityTokenRequired
        - isSecurityTokenEncryptionEnabled
        - isCertificateRequired
        - isRBACEnabled
        - isKeyManagementServiceEnabled
        - isEndToEndMessageEncryptionEnabled
      properties:
        isTLSEnabled: {type: boolean, description: Whether connections use TLS.}
        isSecurityTokenRequired: {type: boolean, description: Whether every channel must have a token.}
        isSecurityTokenEncryptionEnabled: {type: boolean, description: Whether tokens are stored encrypted.}
        isCertificateRequired: {type: boolean, description: Whether callers must show a certificate.}
        isRBACEnabled: {type: boolean, description: Whether roles decide what a caller may do.}
        isKeyManagementServiceEnabled: {type: boolean, description: Whether a separate key manager holds the keys.}
        isEndToEndMessageEncryptionEnabled: {type: boolean, description: Whether messages are stored encrypted.}

    ChannelFault: &fault
      description: The channel is missing, or exists already.
      type: object
      required: [fault]
      properties:
        fault: {type: string, description: "What was wrong, for people."}
    NamespaceFault: {<<: *fault, description: A filter binds one prefix to two namespaces.}
    OperationFault: {<<: *fault, description: The channel does not allow this.}
    ParameterFault: {<<: *fault, description: A value is missing or malformed.}
    SecurityTokenFault: {<<: *fault, description: A token is not the one that was assigned.}
    SessionFault: {<<: *fault, description: The session is missing or of another kind.}
    Refusal: {<<: *fault, description: An error that the standard has no fault for.}
