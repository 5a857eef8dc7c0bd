overlay: 1.0.0
info:
  title: Safe retries
  version: 1.0.0
  description: >-
    Our extensions to the REST binding. Three standard HTTP headers make removes and posts safe to
    repeat, and end polling. A client that ignores them loses nothing.
extends: bus.yaml

actions:
  - target: $.components
    update:
      parameters:
        If-Match:
          name: If-Match
          in: header
          description: A message's id in double quotes, as a read's ETag gives it. Only that message is removed.
          schema: {type: string}
        Prefer:
          name: Prefer
          in: header
          description: "`wait=SECONDS` holds an empty read until a message comes, for at most 60 seconds."
          schema: {type: string}
        Idempotency-Key:
          name: Idempotency-Key
          in: header
          description: >-
            Repeating a post with the same key, on the same session and within 10 minutes, gives the first
            id and posts nothing. With another body it is a ParameterFault.
          schema: {type: string}
      responses:
        NotFirst:
          description: The message that If-Match names is not the first in the queue. Nothing was removed.
          content:
            application/json: &refusal {schema: {$ref: "#/components/schemas/Refusal"}}
            application/xml: *refusal

  - target: $.components.responses['SessionOpened', 'SupportedOperations']
    update:
      headers:
        ISBM-Extensions:
          description: "Which of `if-match`, `wait` and `idempotency-key` the provider honours, with commas between."
          schema: {type: string}

  - target: $.components.responses.Message
    update:
      headers:
        ETag: {description: The message's id in double quotes., schema: {type: string}}

  - target: $.paths['/sessions/{session-id}/publication', '/sessions/{session-id}/request', '/sessions/{session-id}/requests/{request-id}/response']
    update:
      get:
        parameters: [{$ref: "#/components/parameters/Prefer"}]
      delete:
        parameters: [{$ref: "#/components/parameters/If-Match"}]
        responses:
          "412": {$ref: "#/components/responses/NotFirst"}

  - target: $.paths['/sessions/{session-id}/publications', '/sessions/{session-id}/requests', '/sessions/{session-id}/requests/{request-id}/responses'].post
    update:
      parameters: [{$ref: "#/components/parameters/Idempotency-Key"}]
