openapi: 3.0.3
info:
  title: ISBM server administration
  version: 1.0.0
  description: >-
    What the reference server's status page shows and does. A session is named by a handle, which
    every server of a cluster knows and which is of no use on the bus. No reply holds a token or a
    session id.

security:
  - basic: []
  - bearer: []

tags:
  - name: Administration
    description: Shows how channels and sessions are doing, and acts on them.

x-refusals:
  any: &refusals
    "400": {$ref: "#/components/responses/BadParameter"}
    "401": {$ref: "#/components/responses/NotAdministrator"}
    "403": {$ref: "#/components/responses/ForeignOrigin"}
    "503": {$ref: "#/components/responses/Busy"}
  session: &session-refusals
    <<: *refusals
    "404": {$ref: "#/components/responses/NoSession"}

paths:
  /admin/api:
    get:
      operationId: getAdminDocument
      tags: [Administration]
      summary: Gives this document to anyone.
      security: []
      responses:
        "200":
          description: The OpenAPI document.
          content:
            application/json: {schema: {type: object}}
        "403": {$ref: "#/components/responses/ForeignOrigin"}

  /admin/about:
    get:
      operationId: getAbout
      tags: [Administration]
      summary: Tells anyone the server's version, endpoints and features.
      security: [{}, {basic: []}, {bearer: []}]
      responses:
        "200":
          description: The server.
          content:
            application/json: {schema: {$ref: "#/components/schemas/About"}}
        "403": {$ref: "#/components/responses/ForeignOrigin"}
        "503": {$ref: "#/components/responses/Busy"}

  /admin/status:
    get:
      operationId: getStatus
      tags: [Administration]
      summary: Sums up the whole bus.
      responses:
        <<: *refusals
        "200":
          description: The totals.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Status"}}

  /admin/channels:
    get:
      operationId: listChannels
      tags: [Administration]
      summary: Lists channels by URI, secured ones too.
      parameters:
        - name: search
          in: query
          description: Only channels whose URI holds this text, in any case.
          schema: {type: string}
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
      responses:
        <<: *refusals
        "200":
          description: A part of the list.
          content:
            application/json: {schema: {$ref: "#/components/schemas/ChannelList"}}
    post:
      operationId: addChannel
      tags: [Administration]
      summary: Creates a channel, even where applications may not.
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/NewChannel"}}
      responses:
        <<: *refusals
        "201": {description: The channel exists.}
        "408": {$ref: "#/components/responses/BadBody"}
        "409":
          description: The URI is taken.
          content: &refusal
            application/json: {schema: {$ref: "#/components/schemas/Refusal"}}
        "413": {$ref: "#/components/responses/BadBody"}
        "415": {$ref: "#/components/responses/BadBody"}

  /admin/channels/{channel-uri}:
    delete:
      operationId: dropChannel
      tags: [Administration]
      summary: Deletes a channel with its sessions and messages. None of its tokens is needed.
      parameters:
        - name: channel-uri
          in: path
          required: true
          description: The channel's URI, as one percent-encoded segment.
          schema: {type: string}
      responses:
        <<: *refusals
        "204": {description: The channel is gone.}
        "404": {description: There is no such channel., content: *refusal}

  /admin/sessions:
    get:
      operationId: listSessions
      tags: [Administration]
      summary: Lists sessions. Those that need attention come first, unless another order is asked for.
      parameters:
        - name: channel
          in: query
          description: Only the sessions of this channel.
          schema: {type: string}
        - name: under
          in: query
          description: Only those of this URI, and of the URIs that go on from it with `/`, `\` or `:`.
          schema: {type: string}
        - name: search
          in: query
          description: >-
            Only those whose handle starts with this text, or whose channel or one of whose topics
            holds it, in any case.
          schema: {type: string}
        - name: stuck
          in: query
          description: Only those that are stuck, or only those that are not.
          schema: {type: boolean}
        - name: order
          in: query
          description: What comes first.
          schema: {$ref: "#/components/schemas/SessionOrder"}
        - $ref: "#/components/parameters/offset"
        - $ref: "#/components/parameters/limit"
      responses:
        <<: *refusals
        "200":
          description: A part of the list.
          content:
            application/json: {schema: {$ref: "#/components/schemas/SessionList"}}

  /admin/sessions/{handle}:
    parameters:
      - $ref: "#/components/parameters/handle"
    get:
      operationId: getSession
      tags: [Administration]
      summary: Tells how one session is doing.
      responses:
        <<: *session-refusals
        "200":
          description: The session.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Session"}}
    delete:
      operationId: endSession
      tags: [Administration]
      summary: Closes a session as its owner would.
      description: Its queue is dropped, and the publications or requests that it posted expire.
      responses:
        <<: *session-refusals
        "204": {description: The session is closed.}

  /admin/sessions/{handle}/queue:
    parameters:
      - $ref: "#/components/parameters/handle"
    get:
      operationId: peekQueue
      tags: [Administration]
      summary: Shows the head of a session's queue without marking it read.
      responses:
        <<: *session-refusals
        "200":
          description: The queue.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Queue"}}
    delete:
      operationId: purgeQueue
      tags: [Administration]
      summary: Drops every message in a session's queue. The session stays open.
      responses:
        <<: *session-refusals
        "200":
          description: The queue is empty.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Purge"}}

components:
  securitySchemes:
    basic: {type: http, scheme: basic}
    bearer: {type: http, scheme: bearer}

  parameters:
    handle:
      name: handle
      in: path
      required: true
      description: The session's handle, from the list.
      schema: {type: string}
    offset:
      name: offset
      in: query
      description: How many entries to skip.
      schema: {type: integer, format: uint32, minimum: 0}
    limit:
      name: limit
      in: query
      description: The most entries to give. It is 100 if left out.
      schema: {type: integer, format: uint32, minimum: 0}

  responses:
    BadParameter: {description: A value is missing or malformed., content: *refusal}
    BadBody: {description: "The body is too slow, too large or in an unknown encoding.", content: *refusal}
    NotAdministrator: {description: The credentials are not an administrator's., content: *refusal}
    ForeignOrigin: {description: The call comes from another site's page., content: *refusal}
    NoSession: {description: No open session has this handle., content: *refusal}
    Busy: {description: "The store is away, or a limit is reached.", content: *refusal}

  schemas:
    About:
      description: What a server tells anyone.
      type: object
      required: [version, url, restUrl, endpoints, features, hasAdministrator, callerAdministers]
      properties:
        version: {type: string, description: The server's release.}
        url: {type: string, description: The URL of its root.}
        restUrl: {type: string, description: The URL that its REST paths start from.}
        endpoints: {type: array, description: What it speaks., items: {$ref: "#/components/schemas/Endpoint"}}
        features: {type: array, description: What it supports., items: {$ref: "#/components/schemas/Feature"}}
        hasAdministrator: {type: boolean, description: Whether its settings name anyone who may sign in.}
        callerAdministers: {type: boolean, description: Whether this call's credentials are an administrator's.}
    Endpoint:
      description: One service.
      type: object
      required: [protocol, name, descriptionUrl]
      properties:
        protocol: {type: string, description: The standard and binding.}
        name: {type: string, description: The service.}
        descriptionUrl: {type: string, description: Where its OpenAPI document or WSDL is.}
    Feature:
      description: One thing that a server supports, in words. Programs ask GetSupportedOperations.
      type: object
      required: [name, value]
      properties:
        name: {type: string, description: What it is.}
        value: {type: string, description: How it is set.}

    Status:
      description: The whole bus at one moment.
      type: object
      required: [store, uptimeSeconds, channels, load, queueLimit, stuckAfterSeconds, counters]
      properties:
        store: {type: string, description: Where messages are kept.}
        uptimeSeconds: {type: number, description: How long this server has run.}
        channels: {type: integer, format: uint64, minimum: 0, description: How many channels there are.}
        load: {$ref: "#/components/schemas/Load"}
        queueLimit: {type: integer, format: uint64, minimum: 0, description: The depth at which a queue refuses posts.}
        stuckAfterSeconds: {type: number, description: How long a message may wait before its session is stuck.}
        memory: {$ref: "#/components/schemas/Memory"}
        counters: {$ref: "#/components/schemas/Counters"}
    Load:
      description: The sum of some sessions.
      type: object
      required: [sessions, stuckSessions, backlog, deepestQueue, pendingCallbacks]
      properties:
        sessions: {type: integer, format: uint64, minimum: 0, description: How many are open.}
        stuckSessions: {type: integer, format: uint64, minimum: 0, description: How many are stuck.}
        backlog: {type: integer, format: uint64, minimum: 0, description: The depths of their queues added up.}
        deepestQueue: {type: integer, format: uint64, minimum: 0, description: The greatest depth.}
        oldestAgeSeconds: {type: number, description: "The age of the oldest queued message, if there is one."}
        pendingCallbacks: {type: integer, format: uint64, minimum: 0, description: Callbacks that their listeners are owed.}
    Memory:
      description: How full the memory store is. Other stores leave it out.
      type: object
      required: [usedBytes, limitBytes]
      properties:
        usedBytes: {type: integer, format: uint64, minimum: 0, description: What its messages take.}
        limitBytes: {type: integer, format: uint64, minimum: 0, description: The size at which it refuses posts.}
    Counters:
      description: What this one server has counted since it started.
      type: object
      required: [posts, removes, faults, callbacksDelivered, callbacksFailed, filterOverruns]
      properties:
        posts: {type: integer, format: uint64, minimum: 0, description: Posts that succeeded.}
        removes: {type: integer, format: uint64, minimum: 0, description: Removes that succeeded.}
        faults: {type: integer, format: uint64, minimum: 0, description: Calls that failed.}
        callbacksDelivered: {type: integer, format: uint64, minimum: 0, description: Callbacks that a listener accepted.}
        callbacksFailed: {type: integer, format: uint64, minimum: 0, description: Attempts at a callback that failed.}
        filterOverruns: {type: integer, format: uint64, minimum: 0, description: Times that a filter ran out of its budget.}

    ChannelList:
      description: A part of the list of channels.
      type: object
      required: [total, channels]
      properties:
        total: {type: integer, format: uint64, minimum: 0, description: How many match in all.}
        channels: {type: array, description: This part., items: {$ref: "#/components/schemas/Channel"}}
    Channel:
      description: A channel and how its sessions are doing.
      type: object
      required: [uri, channelType, tokenCount, load]
      properties:
        uri: {type: string, description: Its name.}
        channelType: {$ref: "#/components/schemas/ChannelType"}
        description: {type: string, description: What it is for.}
        tokenCount: {type: integer, format: uint64, minimum: 0, description: With none it is open to all.}
        load: {$ref: "#/components/schemas/Load"}
    ChannelType:
      description: What a channel carries. Only ISBM 1.0 RC6 has Response channels.
      type: string
      enum: [Publication, Request, Response]
    NewChannel:
      description: A channel to create.
      type: object
      required: [uri, channelType]
      properties:
        uri: {type: string, description: Its name.}
        channelType: {$ref: "#/components/schemas/ChannelType"}
        description: {type: string, description: What it is for.}
        securityTokens:
          description: What unlocks it. With none it is open to all.
          type: array
          items: {$ref: "#/components/schemas/Login"}
    Login:
      description: A token. The bus's AddSecurityTokens adds those of other forms.
      type: object
      required: [username, password]
      properties:
        username: {type: string, description: The name that a caller gives.}
        password: {type: string, format: password, description: The password that goes with it.}

    SessionOrder:
      description: >-
        The worst state, the deepest queue, the oldest message, the longest unused, or the channel's URI.
      type: string
      enum: [attention, depth, age, idle, channel]
    SessionList:
      description: A part of the list of sessions.
      type: object
      required: [total, sessions]
      properties:
        total: {type: integer, format: uint64, minimum: 0, description: How many match in all.}
        sessions: {type: array, description: This part., items: {$ref: "#/components/schemas/Session"}}
    Session:
      description: A session and how it is doing.
      type: object
      required: [handle, kind, state, stuck, topics, filters, depth, openSeconds, idleSeconds]
      properties:
        handle: {type: string, description: "Its name here. The first eight digits are its id's, as in the log."}
        channel: {type: string, description: Its channel. A pull point has none.}
        kind: {$ref: "#/components/schemas/SessionKind"}
        state: {$ref: "#/components/schemas/SessionState"}
        stuck: {type: boolean, description: Whether its state needs attention.}
        topics: {type: array, description: The topics or topic expressions that it takes., items: {type: string}}
        filters: {type: array, description: Its content filters., items: {$ref: "#/components/schemas/Filter"}}
        depth: {type: integer, format: uint64, minimum: 0, description: Messages in its queue.}
        oldestAgeSeconds: {type: number, description: "The age of the oldest of them, if there is one."}
        openSeconds: {type: number, description: The time since it was opened.}
        idleSeconds: {type: number, description: The time since its owner last used it.}
        listener: {$ref: "#/components/schemas/Listener"}
    SessionKind:
      description: What a session does. The last three are ISBM 1.0 RC6's.
      type: string
      enum: [Publication, Subscription, ProviderRequest, ConsumerRequest, PostRequest, PostResponse, ReadResponse]
    SessionState:
      description: >-
        How a session is doing, from best to worst. `Behind` and `NotReading` hold a message that has
        waited too long; the first is still being used. `NearlyFull` starts at 80 % of the limit. All
        after `Paused` are stuck.
      type: string
      enum: [Ok, Paused, Behind, ListenerFailing, NotReading, NearlyFull, Full]
    Filter:
      description: One test of a message's content.
      type: object
      required: [language, expression]
      properties:
        language: {type: string, description: What it is written in.}
        expression: {type: string, description: The test.}
    Listener:
      description: >-
        Where a session is called back. Failures are known only to the server that makes the calls.
      type: object
      required: [origin, pendingCallbacks, failures]
      properties:
        origin: {type: string, description: "Its scheme, host and port. The rest of a URL can hold a secret."}
        pendingCallbacks: {type: integer, format: uint64, minimum: 0, description: Callbacks that it is owed.}
        failures: {type: integer, format: uint32, minimum: 0, description: Failed calls since the last that succeeded.}
        failingSeconds: {type: number, description: The time since the first of them.}
        error: {type: string, description: Why the last one failed.}

    Queue:
      description: A session's queue. An empty one has no head.
      type: object
      properties:
        head: {$ref: "#/components/schemas/Head"}
    Head:
      description: The message that a read would give.
      type: object
      required: [messageId, topics, ageSeconds, sizeBytes, content, base64, truncated]
      properties:
        messageId: {type: string, description: Its id.}
        topics: {type: array, description: The topics that it shares with the session., items: {type: string}}
        requestMessageId: {type: string, description: The request that a response answers.}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
        ageSeconds: {type: number, description: The time since it was posted.}
        expiresInSeconds: {type: number, description: "The time until it expires, if it does."}
        mediaType: {type: string, description: The content's type.}
        sizeBytes: {type: integer, format: uint64, minimum: 0, description: The size of the whole content.}
        content: {type: string, description: Its first 64 KiB.}
        base64: {type: boolean, description: Whether `content` stands for bytes.}
        truncated: {type: boolean, description: Whether there is more than `content` holds.}
    Purge:
      description: What a purge did.
      type: object
      required: [dropped]
      properties:
        dropped: {type: integer, format: uint64, minimum: 0, description: How many messages the queue held.}

    Refusal:
      description: Why a call failed.
      type: object
      required: [fault]
      properties:
        fault: {type: string, description: "What was wrong, for people."}
