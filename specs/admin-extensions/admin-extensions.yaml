openapi: 3.0.3
info:
  title: ISBM server administration, extensions
  version: 1.0.0
  description: >-
    Adds to the API that `/admin/api` describes, with the same credentials and session handles. It
    shows leased, set-aside and dropped messages, and acts on those that are set aside. It also
    lists the error channel's last events, and feeds journals. Later releases may add operations and properties.

security:
  - basic: []
  - bearer: []

tags:
  - name: AdminExtensions
    description: Set-aside messages, events and journals.

x-refusals:
  any: &refusals
    "400": {$ref: "#/components/responses/BadParameter"}
    "401": {$ref: "#/components/responses/NotAdministrator"}
    "403": {$ref: "#/components/responses/ForeignOrigin"}
    "503": {$ref: "#/components/responses/Busy"}
  session: &session-refusals
    <<: *refusals
    "404": {$ref: "#/components/responses/NotFound"}
  body: &body-refusals
    <<: *session-refusals
    "408": {$ref: "#/components/responses/BadBody"}
    "413": {$ref: "#/components/responses/BadBody"}
    "415": {$ref: "#/components/responses/BadBody"}

paths:
  /admin/api/extensions:
    get:
      operationId: getExtensionsDocument
      tags: [AdminExtensions]
      summary: Gives this document to anyone.
      security: []
      responses:
        "200":
          description: The OpenAPI document.
          content:
            application/json: {schema: {type: object}}
        "403": {$ref: "#/components/responses/ForeignOrigin"}

  /admin/totals:
    get:
      operationId: getTotals
      tags: [AdminExtensions]
      summary: Gives the totals that `/admin/status` lacks.
      responses:
        <<: *refusals
        "200":
          description: The totals.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Totals"}}

  /admin/queues:
    get:
      operationId: listQueues
      tags: [AdminExtensions]
      summary: Lists the sessions that have leased, set-aside or dropped messages, oldest first.
      parameters:
        - name: handles
          in: query
          description: Only the sessions with these handles, which are separated by commas.
          schema: {type: string}
        - name: offset
          in: query
          description: How many entries to skip.
          schema: {type: integer, format: uint32, minimum: 0}
        - name: limit
          in: query
          description: The most entries to give. It is 100 if left out.
          schema: {type: integer, format: uint32, minimum: 0}
      responses:
        <<: *refusals
        "200":
          description: A part of the list.
          content:
            application/json: {schema: {$ref: "#/components/schemas/QueueList"}}

  /admin/sessions/{handle}/set-aside:
    parameters:
      - $ref: "#/components/parameters/handle"
    get:
      operationId: listSetAside
      tags: [AdminExtensions]
      summary: Lists a session's set-aside messages, in the order in which its queue had them.
      parameters:
        - name: after
          in: query
          description: The `next` of the part before this one.
          schema: {type: string}
        - name: limit
          in: query
          description: "The most entries to give: 100 if left out, and from 1 to 1,000."
          schema: {type: integer, format: uint32, minimum: 1, maximum: 1000}
      responses:
        <<: *session-refusals
        "200":
          description: A part of the list.
          content:
            application/json: {schema: {$ref: "#/components/schemas/SetAsideList"}}
    post:
      operationId: setHeadAside
      tags: [AdminExtensions]
      summary: Sets aside the first message of a session's queue.
      description: It frees a consumer that fails on that message again and again.
      requestBody:
        content:
          application/json: {schema: {$ref: "#/components/schemas/SetAsideOptions"}}
      responses:
        <<: *body-refusals
        "200":
          description: The message is set aside.
          content:
            application/json: {schema: {$ref: "#/components/schemas/SetAsideHead"}}
        "409":
          description: The queue is empty, or another message is first.
          content: &refusal
            application/json: {schema: {$ref: "#/components/schemas/Refusal"}}

  /admin/sessions/{handle}/set-aside/{message-id}:
    parameters:
      - $ref: "#/components/parameters/handle"
      - name: message-id
        in: path
        required: true
        description: The message's id, from the list.
        schema: {type: string}
    get:
      operationId: peekSetAside
      tags: [AdminExtensions]
      summary: Shows a set-aside message.
      responses:
        <<: *session-refusals
        "200":
          description: The message.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Message"}}

  /admin/sessions/{handle}/put-back:
    parameters:
      - $ref: "#/components/parameters/handle"
    post:
      operationId: putBack
      tags: [AdminExtensions]
      summary: Puts set-aside messages at the end of their queue, one by one in the order given.
      requestBody: &selection
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/Selection"}}
      responses: &disposed
        <<: *body-refusals
        "200":
          description: What was done. A repeat is safe.
          content:
            application/json: {schema: {$ref: "#/components/schemas/Outcome"}}

  /admin/sessions/{handle}/discard:
    parameters:
      - $ref: "#/components/parameters/handle"
    post:
      operationId: discard
      tags: [AdminExtensions]
      summary: Discards set-aside messages, one by one. Other sessions keep theirs.
      requestBody: *selection
      responses: *disposed

  /admin/events:
    get:
      operationId: listEvents
      tags: [AdminExtensions]
      summary: Lists the last 50 events that this server had for the error channel, newest first.
      responses:
        <<: *refusals
        "200":
          description: The events. There are none without an error channel.
          content:
            application/json: {schema: {$ref: "#/components/schemas/EventList"}}

  /admin/journals:
    post:
      operationId: openJournal
      tags: [AdminExtensions]
      summary: Finds the session that a journal has on a channel, or opens one.
      description: The session gets every message of the channel, and keeps each until it is acknowledged.
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/JournalName"}}
      responses:
        <<: *body-refusals
        "200":
          description: The session. A repeat gives the same one.
          content:
            application/json: {schema: {$ref: "#/components/schemas/JournalSession"}}

  /admin/journals/{session-id}/receive:
    parameters:
      - name: session-id
        in: path
        required: true
        description: The id that opening the journal gave.
        schema: {type: string}
    post:
      operationId: receiveJournal
      tags: [AdminExtensions]
      summary: Acknowledges messages of a journal's session, and gives the oldest that are left.
      requestBody:
        required: true
        content:
          application/json: {schema: {$ref: "#/components/schemas/JournalOptions"}}
      responses:
        <<: *body-refusals
        "200":
          description: Up to 1,000 messages. A repeat is safe.
          content:
            application/json: {schema: {$ref: "#/components/schemas/JournalBatch"}}

components:
  securitySchemes:
    basic: {type: http, scheme: basic}
    bearer: {type: http, scheme: bearer}

  parameters:
    handle:
      name: handle
      in: path
      required: true
      description: The session's handle, from `/admin/sessions`.
      schema: {type: string}

  responses:
    BadParameter: {description: A value is missing or malformed., content: *refusal}
    BadBody: {description: "The body is too slow, too large or in an unknown encoding.", content: *refusal}
    NotAdministrator: {description: The credentials are not an administrator's., content: *refusal}
    ForeignOrigin: {description: The call comes from another site's page., content: *refusal}
    NotFound: {description: "There is no such session, channel or set-aside message.", content: *refusal}
    Busy: {description: "The store is away, or a limit is reached.", content: *refusal}

  schemas:
    Totals:
      description: The whole bus at one moment.
      type: object
      required: [messages, sessionsWithSetAside, sessionsWithDropped, counters]
      properties:
        messages: {$ref: "#/components/schemas/MessageCounts"}
        sessionsWithSetAside: {type: integer, format: uint64, minimum: 0, description: Open sessions that have messages set aside.}
        sessionsWithDropped: {type: integer, format: uint64, minimum: 0, description: Open sessions whose full queues have dropped messages.}
        counters: {$ref: "#/components/schemas/Counters"}
        storeProblem: {type: string, description: "Why the store refuses posts though it answers, for people."}
    MessageCounts:
      description: The messages of one open session, or the sum of all.
      type: object
      required: [leased, setAside, dropped]
      properties:
        leased: {type: integer, format: uint64, minimum: 0, description: Queued messages that a worker holds now. They are part of the depth.}
        setAside: {type: integer, format: uint64, minimum: 0, description: "Messages that are set aside. They are no part of the depth, but count toward the queue's limit."}
        dropped: {type: integer, format: uint64, minimum: 0, description: Messages that were pushed out of the full queue since the session was opened.}
    Counters:
      description: What this one server has counted since it started.
      type: object
      required: [postsRefused, messagesDropped, fullSessionsClosed, messagesSetAside]
      properties:
        postsRefused: {type: integer, format: uint64, minimum: 0, description: Calls that were refused because a queue was full.}
        messagesDropped: {type: integer, format: uint64, minimum: 0, description: Messages that were pushed out of full queues.}
        fullSessionsClosed: {type: integer, format: uint64, minimum: 0, description: Sessions that were closed because their queue was full.}
        messagesSetAside: {type: integer, format: uint64, minimum: 0, description: Messages that were set aside.}
        messagesInvalid: {type: integer, format: uint64, minimum: 0, description: "Messages that broke a schema, refused or not."}

    EventList:
      description: The last events.
      type: object
      required: [events]
      properties:
        events: {type: array, description: Newest first., items: {$ref: "#/components/schemas/Event"}}
    Event:
      description: Something that went wrong.
      type: object
      required: [event, ageSeconds, topics, reason, count]
      properties:
        event: {type: string, description: "Its topic on the error channel, such as `Invalid`."}
        ageSeconds: {type: number, description: The time since it happened.}
        channel: {type: string, description: Where it happened.}
        topics: {type: array, description: The topics of the message or the session., items: {type: string}}
        messageId: {type: string, description: The message that it is about.}
        session: {type: string, description: The handle of the session that it is about.}
        reason: {type: string, description: "Why, for people."}
        count: {type: integer, format: uint64, minimum: 0, description: How many messages or sessions it stands for.}

    JournalName:
      description: A journal and one of its channels.
      type: object
      additionalProperties: false
      required: [name, channel]
      properties:
        name: {type: string, description: Tells this journal from others.}
        channel: {type: string, description: The channel's URI.}
    JournalSession:
      description: A journal's session on one channel.
      type: object
      required: [sessionId, handle, channelType, isNew]
      properties:
        sessionId: {type: string, description: Its id.}
        handle: {type: string, description: Its name in the list of sessions.}
        channelType: {type: string, description: "`Publication`, `Request` or `Response`."}
        isNew: {type: boolean, description: "Whether this call opened it, so that it lacks all earlier messages."}
    JournalOptions:
      description: What to acknowledge, and how long to wait.
      type: object
      additionalProperties: false
      properties:
        ack: {type: array, description: The ids of messages that are safely kept., items: {type: string}}
        wait: {type: number, minimum: 0, description: "How many seconds to hold an empty reply, up to 60."}
    JournalBatch:
      description: The oldest messages of a journal's session.
      type: object
      required: [messages]
      properties:
        messages: {type: array, description: In the order of their posting., items: {$ref: "#/components/schemas/JournalMessage"}}
    JournalMessage:
      description: A whole message, with who posted it.
      type: object
      required: [messageId, postedAt, topics, content, base64]
      properties:
        messageId: {type: string, description: Its id.}
        postedAt: {type: integer, format: int64, description: "When it was posted, in milliseconds since 1970."}
        topics: {type: array, description: All that it was posted with., items: {type: string}}
        requestMessageId: {type: string, description: The request that a response answers.}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
        identity: {type: string, description: The name that its poster proved.}
        session: {type: string, description: The handle of the session that posted it.}
        mediaType: {type: string, description: The content's type.}
        content: {type: string, description: The content.}
        base64: {type: boolean, description: Whether `content` stands for bytes.}

    QueueList:
      description: A part of the list of queues.
      type: object
      required: [total, queues]
      properties:
        total: {type: integer, format: uint64, minimum: 0, description: How many match in all.}
        queues: {type: array, description: This part., items: {$ref: "#/components/schemas/Queue"}}
    Queue:
      description: One session's queue.
      type: object
      required: [handle, messages]
      properties:
        handle: {type: string, description: The session's handle.}
        messages: {$ref: "#/components/schemas/MessageCounts"}

    SetAsideList:
      description: A part of the list of a session's set-aside messages.
      type: object
      required: [messages]
      properties:
        messages: {type: array, description: This part., items: {$ref: "#/components/schemas/SetAsideEntry"}}
        next: {type: string, description: The `after` that gives the next part. The last part has none.}
    SetAsideEntry:
      description: A set-aside message, without its content.
      type: object
      required: [messageId, topics, reason, ageSeconds, setAsideSeconds]
      properties:
        messageId: {type: string, description: Its id.}
        topics: {type: array, description: The topics that it was posted with., items: {type: string}}
        reason: {type: string, description: "Why it was set aside, in the words of whoever did that. It may be empty."}
        ageSeconds: {type: number, description: The time since it was posted.}
        setAsideSeconds: {type: number, description: The time since it was set aside.}
    Message:
      description: A set-aside message.
      type: object
      required: [messageId, topics, ageSeconds, sizeBytes, content, base64, truncated]
      properties:
        messageId: {type: string, description: Its id.}
        topics: {type: array, description: The topics that it shares with the session., items: {type: string}}
        requestMessageId: {type: string, description: The request that a response answers.}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
        ageSeconds: {type: number, description: The time since it was posted.}
        mediaType: {type: string, description: The content's type.}
        sizeBytes: {type: integer, format: uint64, minimum: 0, description: The size of the whole content.}
        content: {type: string, description: Its first 64 KiB.}
        base64: {type: boolean, description: Whether `content` stands for bytes.}
        truncated: {type: boolean, description: Whether there is more than `content` holds.}
    SetAsideOptions:
      description: Which message to set aside, and why.
      type: object
      additionalProperties: false
      properties:
        messageId: {type: string, description: "The message that is meant. If another is first by now, nothing is done."}
        reason: {type: string, description: The reason to keep with it.}
    SetAsideHead:
      description: The message that was first in its queue.
      type: object
      required: [messageId]
      properties:
        messageId: {type: string, description: Its id.}
    Selection:
      description: Some of a session's set-aside messages.
      type: object
      additionalProperties: false
      required: [messageIds]
      properties:
        messageIds: {type: array, description: "From 1 to 1,000 ids.", minItems: 1, maxItems: 1000, items: {type: string}}
    Outcome:
      description: What became of the selected messages.
      type: object
      required: [done, notFound]
      properties:
        done: {type: integer, format: uint64, minimum: 0, description: How many were put back or discarded.}
        notFound: {type: array, description: The ids that the session does not have set aside., items: {type: string}}

    Refusal:
      description: Why a call failed.
      type: object
      required: [fault]
      properties:
        fault: {type: string, description: "What was wrong, for people."}
