openapi: 3.0.3
info:
  title: DSM Shared Signals transmitter
  version: "1"
  description: >-
    Reading needs ssf.read, ssf.manage or session/subscribe; all else needs one of the last two.
    Unknown members of a request are ignored.
security:
  - bearer: []
paths:
  /.well-known/ssf-configuration:
    get: &metadata
      summary: A realm's transmitter metadata; without /realms/{realm}, that of the default realm.
      security: []
      responses:
        "200":
          description: The metadata.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Metadata"}
        "404": {$ref: "#/components/responses/Problem"}
  /.well-known/ssf-configuration/realms/{realm}: &realmMetadata
    parameters:
      - {name: realm, in: path, required: true, schema: {type: string}}
    get: *metadata
  /realms/{realm}/.well-known/ssf-configuration: *realmMetadata
  /ssf/streams:
    post:
      summary: Create a stream. Without `delivery` it is polled.
      requestBody: &configuration
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Configuration"}
      responses:
        "201": {$ref: "#/components/responses/Stream"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
    get:
      summary: Read one stream or, without stream_id, all of the caller's.
      parameters:
        - {name: stream_id, in: query, schema: {type: string}}
      responses:
        "200":
          description: The stream, or a list.
          content:
            application/json:
              schema:
                oneOf:
                  - {$ref: "#/components/schemas/Stream"}
                  - {type: array, items: {$ref: "#/components/schemas/Stream"}}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
    patch:
      summary: Change the members that are given.
      requestBody: *configuration
      responses: &changed
        "200": {$ref: "#/components/responses/Stream"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
    put:
      summary: Replace events_requested, description and delivery.
      requestBody: *configuration
      responses: *changed
    delete:
      summary: Delete a stream.
      parameters: &stream
        - {name: stream_id, in: query, required: true, schema: {type: string}}
      responses:
        "204": {description: It is deleted.}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /ssf/status:
    get:
      summary: Read a stream's status.
      parameters: *stream
      responses:
        "200": {$ref: "#/components/responses/Status"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
    post:
      summary: Enable, pause or disable a stream.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/Status"}
      responses:
        "200": {$ref: "#/components/responses/Status"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /ssf/verify:
    post:
      summary: Ask for a verification event.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [stream_id]
              properties:
                stream_id: {type: string}
                state: {type: string, maxLength: 1024}
      responses:
        "204": {description: The event is queued.}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "429": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /ssf/poll/{stream_id}:
    post:
      summary: Settle events and fetch more (RFC 8936).
      parameters:
        - {name: stream_id, in: path, required: true, schema: {type: string}}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                maxEvents: {type: integer, minimum: 0}
                returnImmediately: {type: boolean, default: false}
                ack: {type: array, items: {type: string}}
                setErrs:
                  type: object
                  additionalProperties:
                    type: object
                    properties:
                      err: {type: string}
                      description: {type: string}
      responses:
        "200":
          description: Security Event Tokens by their jti.
          content:
            application/json:
              schema:
                type: object
                required: [sets, moreAvailable]
                additionalProperties: false
                properties:
                  sets: {type: object, additionalProperties: {type: string}}
                  moreAvailable: {type: boolean}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
  responses:
    Stream:
      description: The stream's configuration.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Stream"}
    Status:
      description: The stream's status.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Status"}
    Problem:
      description: An error. Its `detail` says what to change.
      content:
        application/problem+json:
          schema:
            type: object
            required: [status, code, detail]
            properties:
              status: {type: integer}
              code: {type: string}
              detail: {type: string}
  schemas:
    Strings: {type: array, items: {type: string}}
    Metadata:
      type: object
      required: [spec_version, issuer, jwks_uri, delivery_methods_supported, configuration_endpoint, status_endpoint, verification_endpoint, authorization_schemes, default_subjects]
      additionalProperties: false
      properties:
        spec_version: {type: string, enum: ["1_0"]}
        issuer: {type: string}
        jwks_uri: {type: string}
        delivery_methods_supported: {$ref: "#/components/schemas/Strings"}
        configuration_endpoint: {type: string}
        status_endpoint: {type: string}
        verification_endpoint: {type: string}
        authorization_schemes:
          type: array
          minItems: 1
          items: {type: object, required: [spec_urn], properties: {spec_urn: {type: string, enum: ["urn:ietf:rfc:6749"]}}}
        default_subjects: {type: string, enum: [ALL]}
    Configuration:
      type: object
      properties:
        stream_id: {type: string, description: Required by PATCH and PUT.}
        iss: {type: string}
        aud:
          description: A create may name one of the client's configured audiences. It cannot be changed.
          oneOf: [{type: string}, {type: array, minItems: 1, maxItems: 1, items: {type: string}}]
        events_supported: {$ref: "#/components/schemas/Strings"}
        events_requested: {$ref: "#/components/schemas/Strings"}
        events_delivered: {$ref: "#/components/schemas/Strings"}
        inactivity_timeout: {type: integer}
        description: {type: string, maxLength: 1024}
        delivery:
          type: object
          required: [method]
          properties:
            method: {type: string, enum: ["urn:ietf:rfc:8935", "urn:ietf:rfc:8936"]}
            endpoint_url: {type: string, description: The receiver gives it for push and the transmitter for poll.}
            authorization_header: {type: string, description: Not shown to a caller that has only ssf.read.}
    Stream:
      allOf:
        - {$ref: "#/components/schemas/Configuration"}
        - {type: object, required: [stream_id, iss, aud, events_supported, events_delivered, inactivity_timeout, delivery]}
    Status:
      type: object
      required: [stream_id, status]
      properties:
        stream_id: {type: string}
        status: {type: string, enum: [enabled, paused, disabled]}
        reason: {type: string, maxLength: 1024}
