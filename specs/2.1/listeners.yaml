openapi: 3.0.3
info:
  title: ISBM 2.1 listeners
  version: 2.1.0
  description: The calls that a provider makes to an application, under the URLs given when a session is opened.

tags:
  - name: Notification
    description: Tells an application that a session has a new message.
  - name: Expiration
    description: Tells an application that a message was expired by its sender.

paths:
  /notifications/{session-id}/{message-id}:
    parameters: &parameters
      - {name: session-id, in: path, required: true, description: The session that was given the message., schema: {type: string}}
      - {name: message-id, in: path, required: true, description: The message., schema: {type: string}}
    put:
      operationId: notifyListener
      tags: [Notification]
      summary: Tells of a new message. It may be called more than once for one message.
      requestBody:
        required: true
        content:
          application/json: &notification {schema: {$ref: "#/components/schemas/Notification"}}
          application/xml: *notification
      responses: &responses
        "204": {description: The listener has taken note.}
        "400":
          description: A value is missing or malformed.
          content:
            application/json: &fault {schema: {$ref: "#/components/schemas/ParameterFault"}}
            application/xml: *fault

  /expirations/{session-id}/{message-id}:
    parameters: *parameters
    put:
      operationId: messageExpired
      tags: [Expiration]
      summary: Tells that a message is no longer wanted. It may be called more than once for one message.
      requestBody:
        required: true
        content:
          application/json: &expiration {schema: {$ref: "#/components/schemas/Expiration"}}
          application/xml: *expiration
      responses: *responses

components:
  schemas:
    Notification:
      description: What is known of a new message before it is read.
      type: object
      properties:
        sessionId: {type: string, description: The same as in the path.}
        messageId: {type: string, description: The same as in the path.}
        topics:
          description: The topics that the post and the session share. A response has none.
          type: array
          items: {type: string}
        requestMessageId: {type: string, description: The request that a response answers.}
    Expiration:
      description: The message that was expired.
      type: object
      properties:
        sessionId: {type: string, description: The same as in the path.}
        messageId: {type: string, description: The same as in the path.}
        originalMessageId: {type: string, description: "For a forwarded message, its id where it was first posted."}
    ParameterFault:
      description: A value is missing or malformed.
      type: object
      required: [fault]
      properties:
        fault: {type: string, description: "What was wrong, for people."}
