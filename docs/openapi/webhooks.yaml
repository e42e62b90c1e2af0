openapi: 3.0.3
info:
  title: DSM subscriptions and signing keys
  version: "1"
  description: What a receiver is sent is described in webhooks.md.
security:
  - bearer: []
paths:
  /subscriptions/{name}:
    parameters:
      - {name: name, in: path, required: true, schema: {type: string, minLength: 1, maxLength: 256}}
    put:
      summary: Create, change or renew one of the caller's subscriptions. Needs session/subscribe.
      description: A field that is left out returns to its default. The cursor stays unless `after` is given.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/SubscriptionRequest"}
      responses:
        "200": {$ref: "#/components/responses/Subscription"}
        "201": {$ref: "#/components/responses/Subscription"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
    get:
      summary: Read one of the caller's subscriptions. Needs session/subscribe.
      responses:
        "200": {$ref: "#/components/responses/Subscription"}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
    delete:
      summary: End one of the caller's subscriptions. Needs session/subscribe.
      responses: &deletion
        "200":
          description: It has ended.
          content:
            application/json:
              schema:
                type: object
                required: [name, state]
                additionalProperties: false
                properties:
                  name: {type: string}
                  state: {type: string, enum: [ended]}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /subscriptions/: &list
    get:
      summary: List the caller's subscriptions by name. Needs session/subscribe.
      parameters: &paging
        - {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
        - {name: cursor, in: query, schema: {type: string}, description: The `next` of the page before.}
      responses: &listing
        "200":
          description: One page.
          content:
            application/json:
              schema:
                type: object
                required: [subscriptions]
                additionalProperties: false
                properties:
                  subscriptions: {type: array, items: {$ref: "#/components/schemas/Subscription"}}
                  next: {type: string}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /subscriptions: *list
  /admin/subscriptions:
    get:
      summary: List the subscriptions of all realms. Needs dsm/monitor or dsm/admin.
      description: Each `url` is cut to its scheme and host, and `refusals` is left out.
      parameters: *paging
      responses: *listing
    delete:
      summary: End any client's subscription. Needs dsm/admin.
      parameters:
        - {name: realm, in: query, schema: {type: string, default: default}}
        - {name: client, in: query, required: true, schema: {type: string}}
        - {name: name, in: query, required: true, schema: {type: string}}
      responses: *deletion
  /.well-known/jwks.json:
    get: &keys
      summary: The public signing keys of a realm; without /realms/{realm}, those of the default realm.
      security: []
      responses:
        "200":
          description: A JSON Web Key Set.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/KeySet"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /realms/{realm}/.well-known/jwks.json:
    parameters:
      - {name: realm, in: path, required: true, schema: {type: string}}
    get: *keys
  /admin/keys/rotate:
    post:
      summary: Give realms new signing keys. Needs dsm/admin.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                realm: {type: string, description: By default every realm.}
                publish_ahead: {$ref: "#/components/schemas/Duration"}
                drop_old: {type: boolean, description: Sign with the new keys and withdraw all others at once.}
      responses:
        "200":
          description: Each realm's newest keys.
          content:
            application/json:
              schema:
                type: object
                required: [keys]
                additionalProperties: false
                properties:
                  keys:
                    type: array
                    items:
                      type: object
                      required: [realm, kid, alg, signs_from]
                      additionalProperties: false
                      properties:
                        realm: {type: string}
                        kid: {type: string}
                        alg: {type: string, enum: [ES256, RS256]}
                        signs_from: {type: string, format: date-time}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
  responses:
    Subscription:
      description: The subscription.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Subscription"}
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
    Duration:
      description: Seconds, or text such as "30m" or "7d".
      oneOf: [{type: number}, {type: string}]
    Format: {type: string, enum: [dsm, caep, oidc-logout]}
    States: {type: array, minItems: 1, items: {type: string, enum: [revoked, expired]}}
    SubscriptionRequest:
      type: object
      required: [url]
      additionalProperties: false
      properties:
        url: {type: string, maxLength: 2048}
        format: {$ref: "#/components/schemas/Format"}
        states: {$ref: "#/components/schemas/States"}
        audience: {type: string}
        heartbeat: {$ref: "#/components/schemas/Duration"}
        lease: {$ref: "#/components/schemas/Duration"}
        after: {type: string, description: A cursor of the feed.}
        authorization_header: {type: string, description: Sent with each delivery.}
    Subscription:
      type: object
      required: [realm, client, name, url, format, states, audience, lease, expires_at, state, cursor, lag, lag_seconds, last_error, missed, refused]
      additionalProperties: false
      properties:
        realm: {type: string}
        client: {type: string}
        name: {type: string}
        url: {type: string, description: Empty for a Shared Signals stream that is polled.}
        format: {$ref: "#/components/schemas/Format"}
        states: {$ref: "#/components/schemas/States"}
        audience: {type: string}
        heartbeat: {type: number, description: Format dsm only.}
        lease: {type: number}
        expires_at: {type: string, format: date-time}
        state: {type: string, enum: [active, retrying, failing, paused, disabled]}
        cursor: {type: string, description: Everything up to here has been delivered.}
        lag: {type: integer, description: Events past the cursor.}
        lag_seconds: {type: number, description: The age of the oldest of them.}
        last_error: {type: string}
        missed: {type: boolean, description: Events were purged before they could be delivered.}
        refused: {type: integer, description: Events that the receiver refused for good.}
        refusals:
          type: array
          maxItems: 10
          items:
            type: object
            required: [at, error]
            additionalProperties: false
            properties:
              id: {type: string, description: The session.}
              at: {type: string, format: date-time}
              error: {type: string}
    KeySet:
      type: object
      required: [keys]
      properties:
        keys:
          type: array
          minItems: 1
          items:
            type: object
            required: [kty, kid, alg, use]
            additionalProperties: false
            properties:
              kty: {type: string, enum: [EC, RSA]}
              kid: {type: string}
              alg: {type: string, enum: [ES256, RS256]}
              use: {type: string, enum: [sig]}
              crv: {type: string, enum: [P-256]}
              x: {type: string}
              "y": {type: string}
              "n": {type: string}
              e: {type: string}
