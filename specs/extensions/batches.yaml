openapi: 3.0.3
info:
  title: Batches and leases
  version: 1.0.0
  description: >-
    Two routes that move many messages in one call, on sessions that were opened through ISBM 2.
    They are no part of the standard. A provider that has them lists `receive` and `send` in its
    `ISBM-Extensions` header. Tokens, limits and faults are as for a standard read or post.

security:
  - {}
  - basic: []
  - bearer: []

tags:
  - name: Batch
    description: Receives, acknowledges and sends many messages in one call.

# What either operation can answer.
x-failures: &failures
  "400": {$ref: "#/components/responses/BadParameter"}
  "401": {$ref: "#/components/responses/UnknownCaller"}
  "403": {$ref: "#/components/responses/Forbidden"}
  "404": {$ref: "#/components/responses/NoSession"}
  "408": {$ref: "#/components/responses/TooSlow"}
  "413": {$ref: "#/components/responses/TooLarge"}
  "415": {$ref: "#/components/responses/UnknownEncoding"}
  "422": {$ref: "#/components/responses/WrongSessionKind"}
  "429": {$ref: "#/components/responses/Busy"}
  "503": {$ref: "#/components/responses/Busy"}

paths:
  /sessions/{session-id}/receive:
    parameters:
      - $ref: "#/components/parameters/session-id"
    post:
      operationId: receive
      tags: [Batch]
      summary: Settles messages that were received before, and gives the next ones.
      description: >-
        It serves subscription, provider request and consumer request sessions. A consumer request
        session gets the responses to all its requests. One call is one atomic step: `ack`, `reject`
        and `extend` are applied before messages are chosen.
      requestBody:
        description: What to settle and what to give. Without it, the first 100 messages are given.
        content:
          application/json: {schema: {$ref: "#/components/schemas/ReceiveOptions"}}
      responses:
        <<: *failures
        "200":
          description: The messages. An empty queue gives an empty list.
          content:
            application/json: {schema: {$ref: "#/components/schemas/ReceivedBatch"}}

  /sessions/{session-id}/send:
    parameters:
      - $ref: "#/components/parameters/session-id"
    post:
      operationId: send
      tags: [Batch]
      summary: Posts every message in order, or none of them.
      description: >-
        A publication session posts publications, a consumer request session requests, and a provider
        request session responses.
      requestBody:
        description: The messages.
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/PostBatch"}}
      responses:
        <<: *failures
        "201":
          description: All are posted.
          content:
            application/json: {schema: {$ref: "#/components/schemas/PostedBatch"}}

components:
  securitySchemes:
    basic: {type: http, scheme: basic}
    bearer: {type: http, scheme: bearer}

  parameters:
    session-id:
      name: session-id
      in: path
      required: true
      description: The id that opening the session returned.
      schema: {type: string}

  responses:
    BadParameter:
      description: A value is missing or malformed. The text names the entry, and nothing was changed.
      content:
        application/json: {schema: {$ref: "#/components/schemas/ParameterFault"}}
    NoSession:
      description: The session does not exist, or the credentials do not unlock its channel.
      content: &session-fault
        application/json: {schema: {$ref: "#/components/schemas/SessionFault"}}
    WrongSessionKind:
      description: The session is of another kind.
      content: *session-fault
    UnknownCaller:
      description: The provider answers only callers that it knows.
      content: &refusal
        application/json: {schema: {$ref: "#/components/schemas/Refusal"}}
    Forbidden:
      description: The provider does not allow this caller or origin to do this.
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
    ReceiveOptions:
      description: What a `receive` call settles, and which messages it asks for.
      type: object
      additionalProperties: false
      properties:
        ack:
          description: The ids of messages to remove. One that is not in the queue is passed over, so a repeat is safe.
          type: array
          items: {type: string}
        reject:
          description: Messages to set aside for the administrator.
          type: array
          items: {$ref: "#/components/schemas/Rejection"}
        extend:
          description: Messages whose leases are to end `lease` seconds from now. A `lease` of 0 gives them back.
          type: array
          items: {$ref: "#/components/schemas/HeldLease"}
        max:
          description: >-
            How many messages to give: 100 by default, at most 1,000, and 0 for none. A reply ends at
            8 MiB, but holds at least one message.
          type: integer
          format: int32
          minimum: 0
          maximum: 1000
        wait:
          description: Seconds to wait for a message when there is none to give. The provider waits 60 at most.
          type: number
          minimum: 0
        lease:
          description: Seconds for which other `receive` calls pass over the messages. Without it the same ones come again.
          type: number
          minimum: 0
        maxDeliveries:
          description: With `lease`, a message that has been leased this often is set aside and not given.
          type: integer
          format: int32
          minimum: 1
    Rejection:
      description: A message that its consumer cannot handle.
      type: object
      additionalProperties: false
      required: [messageId]
      properties:
        messageId: {type: string, description: The message's id.}
        reason: {type: string, description: "Why, for the administrator."}
    HeldLease:
      description: A lease that the caller was given.
      type: object
      additionalProperties: false
      required: [messageId, deliveries]
      properties:
        messageId: {type: string, description: The message's id.}
        deliveries:
          description: >-
            The `deliveries` that came with the message. Where it has changed, somebody else has leased
            the message since, and their lease is left alone.
          type: integer
          format: int32
          minimum: 0
    ReceivedBatch:
      description: What a `receive` call gives.
      type: object
      required: [messages]
      properties:
        messages:
          description: The messages, oldest first.
          type: array
          items: {$ref: "#/components/schemas/ReceivedMessage"}
        notExtended:
          description: The ids in `extend` whose leases were not changed, because the caller no longer holds them.
          type: array
          items: {type: string}
    ReceivedMessage:
      description: A publication, request or response, as a standard read gives it.
      type: object
      required: [messageId, messageContent, topics]
      properties:
        messageId: {type: string, description: The id to acknowledge it by.}
        messageContent: {$ref: "#/components/schemas/MessageContent"}
        topics:
          description: The topics that the post and the session share. A response has none.
          type: array
          items: {type: string}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
        requestMessageId: {type: string, description: The request that a response answers.}
        deliveries:
          description: With `lease`, how often the message has been leased, this time included.
          type: integer
          format: int32
          minimum: 0

    PostBatch:
      description: What a `send` call posts.
      type: object
      additionalProperties: false
      required: [messages]
      properties:
        messages:
          description: At most 1,000 messages, in the order in which to post them.
          type: array
          maxItems: 1000
          items: {$ref: "#/components/schemas/Post"}
    Post:
      description: The body of a standard post, with what that has in its path and its headers.
      type: object
      required: [messageContent]
      properties:
        messageContent: {$ref: "#/components/schemas/MessageContent"}
        topics:
          description: A publication has one or more, a request one, and a response none.
          type: array
          items: {type: string}
        expiry: {type: string, description: "How long after its post it expires, as an `xs:duration` such as `PT30S`."}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
        idempotencyKey:
          description: >-
            As the `Idempotency-Key` header. A key that the session knows, from a batch or from a single
            post, gives its first id and posts nothing.
          type: string
        requestMessageId: {type: string, description: "For a response, the request that it answers."}
    PostedBatch:
      description: What a `send` call gives.
      type: object
      required: [messageIds]
      properties:
        messageIds:
          description: An id for each message, in the same order.
          type: array
          items: {type: string}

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

    ParameterFault: &fault
      description: A value is missing or malformed.
      type: object
      required: [fault]
      properties:
        fault: {type: string, description: "What was wrong, for people."}
    SessionFault: {<<: *fault, description: The session is missing or of another kind.}
    Refusal: {<<: *fault, description: An error that the standard has no fault for.}
