openapi: 3.0.3
info:
  title: DSM
  version: "1"
  description: >-
    Every route of a node. A GET also serves HEAD, and OPTIONS is the CORS preflight.
    Unless an operation takes a form or a file, its body is read as JSON whatever its
    Content-Type. An unknown field or query parameter is a 400, except where a
    standard says to ignore it.
  license: {name: Apache-2.0}
servers:
  - url: http://127.0.0.1:7400
security:
  - bearer: []
tags:
  - {name: periods, description: Sessions whose id the caller brings. See api.md.}
  - {name: feed, description: The sessions that have ended. See api.md.}
  - {name: status, description: Health and membership. See api.md.}
  - {name: tokens, description: Sessions whose credential the cluster issues. See tokens.md.}
  - {name: tickets, description: Tokens that work once. See tokens.md.}
  - {name: records, description: Audit and bulk revocation. See tokens.md.}
  - {name: oauth, description: API tokens and discovery. See auth.md.}
  - {name: logout, description: Logouts from an identity provider. See integrations.md.}
  - {name: gateway, description: Forward authentication. See gateways.md.}
  - {name: browser, description: A page that follows its session. See integrations.md.}
  - {name: subscriptions, description: "Webhooks. See webhooks.md, also for what a receiver is sent."}
  - {name: keys, description: The realms' signing keys. See webhooks.md.}
  - name: shared-signals
    description: >-
      Reading needs ssf.read, ssf.manage or session/subscribe; all else needs one of the
      last two. Unknown members of a request are ignored. See shared-signals.md.
  - name: admin
    description: >-
      The routes behind dsm member, leader, purge, backup and restore. All need dsm/admin,
      span realms and work on any node, which logs the action with its caller.
  - {name: monitoring, description: "Metrics and profiles. The answers under /ui/ serve the console and may change with it. See monitoring.md."}
  - {name: console, description: The console's own files. See monitoring.md.}

paths:
  /session/{id}:
    parameters:
      - $ref: "#/components/parameters/ID"
    get:
      tags: [periods]
      operationId: checkSession
      summary: Check a session
      description: Needs session/read. It is not activity.
      parameters: &checkParameters
        - $ref: "#/components/parameters/IfMatch"
        - $ref: "#/components/parameters/IfNoneMatch"
        - $ref: "#/components/parameters/IfUnmodifiedSince"
        - {name: If-Modified-Since, in: header, schema: {type: string}}
        - name: Cache-Control
          in: header
          description: With max-stale=N, a node whose read lease ran out up to N seconds ago may answer.
          schema: {type: string}
        - $ref: "#/components/parameters/Prefer"
      responses: &checkResponses
        "200": {$ref: "#/components/responses/Live"}
        "304": {$ref: "#/components/responses/NotModified"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Ended"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "503": {$ref: "#/components/responses/Unavailable"}
    head:
      tags: [periods]
      operationId: checkSessionHead
      summary: Check a session, without the body
      parameters: *checkParameters
      responses: *checkResponses
    put:
      tags: [periods]
      operationId: putSession
      summary: Create a session, or report activity on it
      description: >-
        Creating needs session/create, and activity session/update. For a live
        session, every field that is given must equal the stored one, apart from
        the device, which only a create records.
      parameters: &writeParameters
        - $ref: "#/components/parameters/IfMatch"
        - $ref: "#/components/parameters/IfNoneMatch"
        - $ref: "#/components/parameters/IfUnmodifiedSince"
        - $ref: "#/components/parameters/Prefer"
      requestBody: &putBody
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/NewSession"}
      responses: &putResponses
        "200": {$ref: "#/components/responses/Live"}
        "201": {$ref: "#/components/responses/Live"}
        "202": {$ref: "#/components/responses/Live"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Ended"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/QuotaExceeded"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      tags: [periods]
      operationId: touchSession
      summary: Report activity
      description: Needs session/update. It needs no body, and takes that of a PUT, whose fields must equal the stored ones.
      parameters: *writeParameters
      responses:
        "200": {$ref: "#/components/responses/Live"}
        "202": {$ref: "#/components/responses/Live"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Ended"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    delete:
      tags: [periods]
      operationId: revokeSession
      summary: Revoke a session
      description: Needs session/invalidate.
      parameters: &deleteParameters
        - {name: by, in: query, description: By default the client's id., schema: {$ref: "#/components/schemas/Text"}}
        - {name: reason, in: query, description: By default unspecified., schema: {$ref: "#/components/schemas/Text"}}
        - $ref: "#/components/parameters/IfMatch"
        - $ref: "#/components/parameters/IfUnmodifiedSince"
        - $ref: "#/components/parameters/Prefer"
      responses: &deleteResponses
        "200": {$ref: "#/components/responses/Revoked"}
        "202": {$ref: "#/components/responses/Journalled"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Ended"}
        "412": {$ref: "#/components/responses/PreconditionFailed"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    options:
      tags: [periods]
      operationId: preflight
      summary: CORS preflight, as on every other path
      security: []
      responses:
        "204":
          description: The Access-Control headers are present if the Origin is in http.cors_origins.
          headers:
            Allow: {required: true, schema: {type: string}}

  /session/{id};method=PUT:
    parameters:
      - $ref: "#/components/parameters/ID"
    post:
      tags: [periods]
      operationId: putSessionByPost
      summary: PUT, for a caller that can only POST
      parameters: *writeParameters
      requestBody: *putBody
      responses: *putResponses

  /session/{id};method=DELETE:
    parameters:
      - $ref: "#/components/parameters/ID"
    post:
      tags: [periods]
      operationId: revokeSessionByPost
      summary: DELETE, for a caller that can only POST
      parameters: *deleteParameters
      responses: *deleteResponses

  /session/:
    get:
      tags: [periods]
      operationId: listSessions
      summary: List the valid sessions
      description: Needs session/list.
      parameters:
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page of links. If public_url has a path, each is just the escaped id, relative to this list.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [sessions]
                properties:
                  sessions: {type: array, items: {type: string, example: /session/a}}
                  next: {$ref: "#/components/schemas/Next"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      tags: [tokens]
      operationId: issueSession
      summary: Create a session with an id and a token made by the cluster
      description: >-
        Needs session/create. With replaces, it revokes that token's session in the same step. If that
        session has ended the answer is 410, if the token would not serve a refresh it is 401, and nothing is created.
      parameters:
        - name: Idempotency-Key
          in: header
          description: A random value. With replaces, a repeat with it within five minutes gets the same session and token.
          schema: {type: string}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/NewSession"
                - properties:
                    replaces: {type: string, description: The current opaque token of a session.}
      responses:
        "201": {$ref: "#/components/responses/GrantAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Ended"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/QuotaExceeded"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /session-checks:
    post:
      tags: [periods]
      operationId: checkSessions
      summary: Check, or report activity on, many sessions
      description: Needs session/read, or with touch session/update.
      parameters:
        - $ref: "#/components/parameters/Prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [ids]
              properties:
                ids: {type: array, minItems: 1, maxItems: 1000, items: {$ref: "#/components/schemas/Text"}}
                touch: {type: boolean}
      responses:
        "200": {$ref: "#/components/responses/ChecksAnswer"}
        "202": {$ref: "#/components/responses/ChecksAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /expiry/:
    get:
      tags: [feed]
      operationId: readFeed
      summary: List ended sessions, oldest first
      description: Needs session/read. With no parameters the answer is the whole list, streamed; with any, it is a page.
      parameters:
        - {name: after, in: query, description: The cursor of an earlier answer., schema: {type: string}}
        - name: wait
          in: query
          description: Seconds for which to hold an empty answer. More than 300 counts as 300.
          schema: {type: number, format: double, minimum: 0}
        - {name: include, in: query, schema: {type: string, enum: [expired]}}
        - $ref: "#/components/parameters/Limit"
      responses:
        "200":
          description: Unless more is true, the caller has now seen every revocation acknowledged before it asked.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/FeedPage"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /token/validate:
    post:
      tags: [tokens]
      operationId: validateToken
      summary: Validate a user's token
      description: Needs session/read, or with touch session/update. It never revokes.
      parameters:
        - $ref: "#/components/parameters/Prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - $ref: "#/components/schemas/Device"
                - properties:
                    scope: {type: string, description: "Scopes that the token must have, separated by spaces."}
                    audience: {type: string, minLength: 1, description: "An access token for another audience is invalid_token. An opaque token has none, and passes."}
                    touch: {type: boolean}
      responses:
        "200":
          description: The outcome, good or bad.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Validation"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /token/refresh:
    post:
      tags: [tokens]
      operationId: refreshToken
      summary: Replace a token and extend its session
      description: Needs session/update, from the client that created the session.
      parameters:
        - name: Idempotency-Key
          in: header
          description: A random value. A repeat with it within five minutes gets the same successor.
          schema: {type: string}
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - $ref: "#/components/schemas/Device"
      responses:
        "200": {$ref: "#/components/responses/GrantAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Ended"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /token/revoke:
    post:
      tags: [tokens]
      operationId: revokeToken
      summary: Revoke the session of a token
      description: Needs session/invalidate. A repeat is 200 again, with the first attribution.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - properties:
                    by: {$ref: "#/components/schemas/Text"}
                    reason: {$ref: "#/components/schemas/Text"}
      responses:
        "200": {$ref: "#/components/responses/Revoked"}
        "202": {$ref: "#/components/responses/Journalled"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410": {$ref: "#/components/responses/Ended"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /token/bind:
    post:
      tags: [tokens]
      operationId: bindToken
      summary: Give a subject to a session from before login
      description: Needs session/create. The old token is unknown afterwards.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - required: [subject]
                  properties:
                    subject: {$ref: "#/components/schemas/Text"}
                    era: {$ref: "#/components/schemas/Text"}
                    scopes: {$ref: "#/components/schemas/Scopes"}
      responses:
        "200": {$ref: "#/components/responses/GrantAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Ended"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/QuotaExceeded"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /token/sessions:
    post:
      tags: [tokens]
      operationId: listOwnSessions
      summary: List the valid sessions of a token's subject
      description: Needs session/read. It is 401 unless the token is valid and has a subject.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - $ref: "#/components/schemas/Device"
      responses:
        "200":
          description: The sessions, newest first.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [sessions]
                properties:
                  sessions:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [id, current, created_at, last_activity, user_agent, ip_address]
                      properties:
                        id: {type: string}
                        current: {type: boolean, description: It is the token's own.}
                        created_at: {$ref: "#/components/schemas/Time"}
                        last_activity: {$ref: "#/components/schemas/Time"}
                        user_agent: {type: string, nullable: true}
                        ip_address: {type: string, nullable: true}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /oauth/introspect:
    post:
      tags: [tokens]
      operationId: introspectToken
      summary: Validate a user's token, as RFC 7662 describes
      description: Needs session/read, and is 401 without it.
      security: &clientSecurity [{basic: []}, {bearer: []}]
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - $ref: "#/components/schemas/Device"
      responses:
        "200":
          description: Only a token that gives access now is active.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Introspection"}
        "400": {$ref: "#/components/responses/OAuthError"}
        "401": {$ref: "#/components/responses/OAuthError"}
        "413": {$ref: "#/components/responses/OAuthError"}
        "429": {$ref: "#/components/responses/OAuthError"}
        "503": {$ref: "#/components/responses/OAuthError"}

  /oauth/revoke:
    post:
      tags: [tokens]
      operationId: revokeTokenStandard
      summary: Revoke the session of a token, as RFC 7009 describes
      description: Needs session/invalidate, from the client that created the session.
      security: *clientSecurity
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema: {$ref: "#/components/schemas/WithToken"}
      responses:
        "200":
          description: The token is good nowhere, whether or not it was before.
          content:
            application/json:
              schema: {type: object, additionalProperties: false}
        "400": {$ref: "#/components/responses/OAuthError"}
        "401": {$ref: "#/components/responses/OAuthError"}
        "403": {$ref: "#/components/responses/OAuthError"}
        "413": {$ref: "#/components/responses/OAuthError"}
        "429": {$ref: "#/components/responses/OAuthError"}
        "503": {$ref: "#/components/responses/OAuthError"}

  /tickets/:
    post:
      tags: [tickets]
      operationId: issueTicket
      summary: Issue a single-use ticket
      description: Needs session/ticket, and with revoke_sessions session/invalidate too.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [purpose, subject, ttl]
              properties:
                purpose: {$ref: "#/components/schemas/Text"}
                subject: {$ref: "#/components/schemas/Text"}
                ttl: {$ref: "#/components/schemas/DurationInput"}
                revoke_sessions: {type: boolean}
      responses:
        "201":
          description: The ticket. It cannot be shown again.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [token, expires_at]
                properties:
                  token: {type: string}
                  expires_at: {$ref: "#/components/schemas/Time"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/QuotaExceeded"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /tickets/redeem:
    post:
      tags: [tickets]
      operationId: redeemTicket
      summary: Use a ticket up
      description: Needs session/ticket.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/WithToken"
                - required: [purpose]
                  properties:
                    purpose: {$ref: "#/components/schemas/Text"}
      responses:
        "200":
          description: Given once for each ticket.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [subject, revoked]
                properties:
                  subject: {type: string}
                  revoked: {type: integer, description: The sessions that this ended.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "410":
          description: The ticket has been used (revoked) or has lapsed (expired).
          content: &problem
            application/problem+json:
              schema: {$ref: "#/components/schemas/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /records/{id}:
    get:
      tags: [records]
      operationId: getRecord
      summary: Read all that is known of a session
      description: Needs session/audit.
      parameters:
        - $ref: "#/components/parameters/ID"
      responses:
        "200":
          description: The record, whether or not the session has ended.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Record"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /records/:
    get:
      tags: [records]
      operationId: findRecords
      summary: Find the records that match every parameter given
      description: Needs session/audit.
      parameters:
        - {name: subject, in: query, schema: {$ref: "#/components/schemas/Text"}}
        - {name: era, in: query, schema: {$ref: "#/components/schemas/Text"}}
        - {name: issued_by, in: query, schema: {$ref: "#/components/schemas/Text"}}
        - {name: policy, in: query, schema: {$ref: "#/components/schemas/Text"}}
        - {name: state, in: query, schema: {$ref: "#/components/schemas/State"}}
        - {name: created_from, in: query, description: Inclusive., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: created_to, in: query, description: Exclusive., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: active_at, in: query, description: Valid at this moment., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: active_from, in: query, description: Valid at or after this moment., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: active_to, in: query, description: Valid before this moment., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: order, in: query, description: "With newest, by time of creation. Each page then looks at every candidate.", schema: {type: string, enum: [newest]}}
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
      responses:
        "200":
          description: A page of records.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [records]
                properties:
                  records: {type: array, items: {$ref: "#/components/schemas/Record"}}
                  next: {$ref: "#/components/schemas/Next"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /revocations:
    post:
      tags: [records]
      operationId: revokeMatching
      summary: Revoke the sessions that match every selector given
      description: >-
        Needs session/invalidate, at least one selector and, unless it is a dry
        run, a reason. It may take long, goes on if the caller leaves, and is safe to repeat.
      parameters:
        - $ref: "#/components/parameters/Prefer"
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                subject: {$ref: "#/components/schemas/Text"}
                era: {$ref: "#/components/schemas/Text"}
                issued_by: {$ref: "#/components/schemas/Text"}
                policy: {$ref: "#/components/schemas/Text"}
                created_from: {$ref: "#/components/schemas/TimeInput"}
                created_to: {$ref: "#/components/schemas/TimeInput"}
                except: {type: array, description: Ids to spare., items: {$ref: "#/components/schemas/Text"}}
                by: {$ref: "#/components/schemas/Text"}
                reason: {$ref: "#/components/schemas/Text"}
                dry_run: {type: boolean}
      responses:
        "200":
          description: No node admits any of them now. A dry run only counts them.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [revoked]
                properties:
                  revoked: {type: integer}
                  dry_run: {type: boolean}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /erasures:
    post:
      tags: [records]
      operationId: eraseSubject
      summary: Revoke a subject's sessions and tickets, and remove it from all records
      description: Needs session/erase. It may take long, goes on if the caller leaves, and is safe to repeat.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [subject, reason]
              properties:
                subject: {$ref: "#/components/schemas/Text"}
                by: {$ref: "#/components/schemas/Text"}
                reason: {$ref: "#/components/schemas/Text"}
      responses:
        "200":
          description: No node admits its sessions, and no later backup holds it.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [revoked, erased]
                properties:
                  revoked: {type: integer, description: The sessions that were valid.}
                  erased: {type: integer, description: "The records of sessions, those included."}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /healthz:
    get:
      tags: [status]
      operationId: health
      summary: Whether the process is alive
      security: []
      responses:
        "200": {$ref: "#/components/responses/OK"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /readyz:
    get:
      tags: [status]
      operationId: readiness
      summary: Whether the node holds a read lease and can serve
      security: []
      responses:
        "200": {$ref: "#/components/responses/OK"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /cluster:
    get:
      tags: [status]
      operationId: clusterStatus
      summary: This node's view of the cluster
      description: Needs dsm/monitor. It answers without a quorum too.
      responses:
        "200":
          description: The members, sorted by name.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Cluster"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /oauth/token:
    post:
      tags: [oauth]
      operationId: requestToken
      summary: Get an API token, or refresh a session's tokens (RFC 6749)
      security: [{basic: []}, {}]
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [grant_type]
              properties:
                grant_type: {type: string, enum: [client_credentials, refresh_token]}
                scope: {type: string, description: Narrows the token's scopes.}
                client_id: {type: string}
                client_secret: {type: string, description: In place of Basic.}
                refresh_token: {type: string}
                user_agent: {type: string, description: For a refresh under bind_device.}
                ip_address: {type: string, description: For a refresh under bind_device.}
      responses:
        "200":
          description: The token.
          content:
            application/json:
              schema:
                type: object
                required: [access_token, token_type, expires_in]
                additionalProperties: false
                properties:
                  access_token: {type: string}
                  token_type: {type: string, enum: [Bearer]}
                  expires_in: {type: integer}
                  scope: {type: string}
                  refresh_token: {type: string, description: Only from the refresh_token grant.}
        "400": {$ref: "#/components/responses/OAuthError"}
        "401": {$ref: "#/components/responses/OAuthError"}
        "413": {$ref: "#/components/responses/OAuthError"}
        "429": {$ref: "#/components/responses/OAuthError"}
        "503": {$ref: "#/components/responses/OAuthError"}

  /.well-known/oauth-authorization-server:
    get:
      tags: [oauth]
      operationId: getServerMetadata
      summary: Describe the default realm as an authorization server (RFC 8414)
      security: []
      responses:
        "200": {$ref: "#/components/responses/ServerMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /.well-known/oauth-authorization-server/realms/{realm}:
    get:
      tags: [oauth]
      operationId: getRealmServerMetadata
      summary: Describe a realm as an authorization server (RFC 8414)
      security: []
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/ServerMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /realms/{realm}/.well-known/oauth-authorization-server:
    get:
      tags: [oauth]
      operationId: getServerMetadataUnderRealm
      summary: Describe a realm as an authorization server (RFC 8414)
      security: []
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/ServerMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /.well-known/openid-configuration:
    get:
      tags: [oauth]
      operationId: getOpenIDConfiguration
      summary: Describe the default realm as an authorization server, where OpenID libraries look
      security: []
      responses:
        "200": {$ref: "#/components/responses/ServerMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /.well-known/openid-configuration/realms/{realm}:
    get:
      tags: [oauth]
      operationId: getRealmOpenIDConfiguration
      summary: Describe a realm as an authorization server, where OpenID libraries look
      security: []
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/ServerMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /realms/{realm}/.well-known/openid-configuration:
    get:
      tags: [oauth]
      operationId: getOpenIDConfigurationUnderRealm
      summary: Describe a realm as an authorization server, where OpenID libraries look
      security: []
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/ServerMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /.well-known/oauth-protected-resource:
    get:
      tags: [oauth]
      operationId: getResourceMetadata
      summary: Describe the default realm as a protected resource (RFC 9728)
      security: []
      responses:
        "200": {$ref: "#/components/responses/ResourceMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /.well-known/oauth-protected-resource/realms/{realm}:
    get:
      tags: [oauth]
      operationId: getRealmResourceMetadata
      summary: Describe a realm as a protected resource (RFC 9728)
      security: []
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/ResourceMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /realms/{realm}/.well-known/oauth-protected-resource:
    get:
      tags: [oauth]
      operationId: getResourceMetadataUnderRealm
      summary: Describe a realm as a protected resource (RFC 9728)
      security: []
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/ResourceMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /oidc/backchannel-logout:
    post:
      tags: [logout]
      operationId: backchannelLogout
      summary: Take an OpenID Connect logout token from one of a realm's issuers
      security: []
      requestBody:
        required: true
        content:
          application/x-www-form-urlencoded:
            schema:
              type: object
              required: [logout_token]
              properties:
                logout_token: {type: string}
      responses:
        "200": {description: "The sessions have ended, or there were none."}
        "400": {$ref: "#/components/responses/OAuthError"}
        "413": {$ref: "#/components/responses/OAuthError"}
        "503": {$ref: "#/components/responses/OAuthError"}

  /caep/events:
    post:
      tags: [logout]
      operationId: receiveSecurityEvent
      summary: Take a security event token from one of a realm's issuers (RFC 8935)
      security: []
      requestBody:
        required: true
        content:
          application/secevent+jwt: {}
      responses:
        "202": {description: A session-revoked event has been carried out. Any other is ignored.}
        "400":
          description: The token is refused for good.
          headers:
            Content-Language: {required: true, schema: {type: string}}
          content:
            application/json:
              schema:
                type: object
                required: [err, description]
                additionalProperties: false
                properties:
                  err: {type: string, enum: [invalid_request, invalid_key, invalid_issuer, invalid_audience]}
                  description: {type: string}
        "503": {$ref: "#/components/responses/Unavailable"}

  /forward-auth:
    get: &forwardAuth
      tags: [gateway]
      operationId: forwardAuth
      summary: Tell a gateway whether to admit a request
      description: Every other method is answered in the same way.
      security: []
      parameters:
        - {name: DSM-Authorization, in: header, required: true, schema: {type: string}, description: "The gateway's client id and secret, as Basic."}
        - {name: DSM-Required-Scope, in: header, schema: {type: string}, description: "Scopes that the session must have, separated by spaces."}
        - {name: X-Forwarded-For, in: header, schema: {type: string}, description: "Its last address is the user's, for bind_device."}
        - {name: dsm_session, in: cookie, schema: {type: string}, description: "The user's token, unless a DSM token is sent as the bearer. The gateway's client may give the cookie another name."}
      responses:
        "200":
          description: Admit it.
          headers:
            DSM-Subject: {required: true, schema: {type: string}}
            DSM-Session: {required: true, schema: {type: string}, description: The session's id.}
            DSM-Scopes: {required: true, schema: {type: string}}
            DSM-Expires-In: {required: true, schema: {type: integer}, description: Milliseconds left.}
            Cookie: {schema: {type: string}, description: "Under /forward-auth/strip, the request's other cookies, if any."}
            Authorization: {schema: {type: string}, description: "Under /forward-auth/strip, the request's own, unless it holds a DSM token."}
            X-Envoy-Auth-Headers-To-Remove: {schema: {type: string}, description: "Under /forward-auth/strip, those of the two that are left out."}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /forward-auth/{rest}:
    parameters:
      - {name: rest, in: path, required: true, description: "Any path, for a gateway that appends the user's. A first segment of strip asks for the headers that the application may see.", schema: {type: string}}
    get:
      <<: *forwardAuth
      operationId: forwardAuthWithPath

  /oidc/session-state:
    post:
      tags: [browser]
      operationId: makeSessionState
      summary: Make a session_state for one session, client and origin
      description: Needs session/create or session/read.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [id, origin]
              additionalProperties: false
              properties:
                id: {type: string}
                origin: {type: string, example: "https://app.example"}
                client_id: {type: string, description: The one that the page will post to the frame. By default the caller's.}
      responses:
        "200":
          description: A handle that is safe to give to the page.
          content:
            application/json:
              schema:
                type: object
                required: [session_state]
                additionalProperties: false
                properties:
                  session_state: {type: string, pattern: "^[A-Za-z0-9_-]+$"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "410": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /oidc/session-status:
    post:
      tags: [browser]
      operationId: getSessionStatus
      summary: Tell a page whether its session lives
      description: The frame and the module call it. It is not activity, and only the handle's origin may read the answer.
      security: []
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [session_state, origin]
              additionalProperties: false
              properties:
                session_state: {type: string}
                origin: {type: string}
                client_id: {type: string}
      responses:
        "200":
          description: The session's state.
          headers:
            Access-Control-Allow-Origin: {required: true, schema: {type: string}}
          content:
            application/json:
              schema:
                type: object
                required: [state, expires_in, extendable]
                additionalProperties: false
                properties:
                  state: {type: string, enum: [active, revoked, expired, unknown]}
                  expires_in: {type: number, format: double, minimum: 0, description: Seconds.}
                  extendable: {type: boolean, description: Whether activity or a refresh can move the deadline.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /oidc/check-session:
    get:
      tags: [browser]
      operationId: getCheckSessionFrame
      summary: The check_session_iframe of OpenID Connect Session Management
      security: []
      responses:
        "200": {description: The file., content: {text/html: {}}}

  /oidc/check-session.js:
    get:
      tags: [browser]
      operationId: getCheckSessionScript
      summary: The frame's script
      security: []
      responses:
        "200": {description: The file., content: {text/javascript: {}}}

  /oidc/session-watch.js:
    get:
      tags: [browser]
      operationId: getSessionWatchModule
      summary: The JavaScript module that exports watchSession
      security: []
      responses:
        "200": {description: The file., content: {text/javascript: {}}}

  /subscriptions/{name}:
    parameters:
      - {name: name, in: path, required: true, schema: {type: string, minLength: 1, maxLength: 256}}
    put:
      tags: [subscriptions]
      operationId: putSubscription
      summary: Create, change or renew one of the caller's subscriptions
      description: Needs session/subscribe. A field that is left out returns to its default. The cursor stays unless `after` is given.
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/SubscriptionRequest"}
      responses:
        "200": {$ref: "#/components/responses/SubscriptionAnswer"}
        "201": {$ref: "#/components/responses/SubscriptionAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    get:
      tags: [subscriptions]
      operationId: getSubscription
      summary: Read one of the caller's subscriptions
      description: Needs session/subscribe.
      responses:
        "200": {$ref: "#/components/responses/SubscriptionAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}
    delete:
      tags: [subscriptions]
      operationId: deleteSubscription
      summary: End one of the caller's subscriptions
      description: Needs session/subscribe.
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
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /subscriptions/:
    get: &list
      tags: [subscriptions]
      operationId: listSubscriptions
      summary: List the caller's subscriptions by name
      description: Needs session/subscribe.
      parameters: &paging
        - $ref: "#/components/parameters/Limit"
        - $ref: "#/components/parameters/Cursor"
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
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /subscriptions:
    get:
      <<: *list
      operationId: listSubscriptionsWithoutSlash

  /admin/subscriptions:
    get:
      tags: [subscriptions]
      operationId: listAllSubscriptions
      summary: List the subscriptions of all realms
      description: Needs dsm/monitor or dsm/admin. Each `url` is cut to its scheme and host, and `refusals` is left out.
      parameters: *paging
      responses: *listing
    delete:
      tags: [subscriptions]
      operationId: deleteAnySubscription
      summary: End any client's subscription
      description: Needs dsm/admin.
      parameters:
        - {name: realm, in: query, schema: {type: string, default: default}}
        - {name: client, in: query, required: true, schema: {type: string}}
        - {name: name, in: query, required: true, schema: {type: string}}
      responses: *deletion

  /.well-known/jwks.json:
    get: &keys
      tags: [keys]
      operationId: getKeys
      summary: The public signing keys of a realm; without /realms/{realm}, those of the default realm
      security: []
      responses:
        "200":
          description: A JSON Web Key Set.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/KeySet"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /realms/{realm}/.well-known/jwks.json:
    parameters:
      - $ref: "#/components/parameters/Realm"
    get:
      <<: *keys
      operationId: getRealmKeys

  /admin/keys/rotate:
    post:
      tags: [keys]
      operationId: rotateKeys
      summary: Give realms new signing keys
      description: Needs dsm/admin.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                realm: {type: string, description: By default every realm.}
                publish_ahead: {$ref: "#/components/schemas/DurationInput"}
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
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /.well-known/ssf-configuration:
    get: &metadata
      tags: [shared-signals]
      operationId: getTransmitterMetadata
      summary: A realm's transmitter metadata; without /realms/{realm}, that of the default realm
      security: []
      responses:
        "200":
          description: The metadata.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/TransmitterMetadata"}
        "404": {$ref: "#/components/responses/Problem"}

  /.well-known/ssf-configuration/realms/{realm}:
    parameters:
      - $ref: "#/components/parameters/Realm"
    get:
      <<: *metadata
      operationId: getRealmTransmitterMetadata

  /realms/{realm}/.well-known/ssf-configuration:
    parameters:
      - $ref: "#/components/parameters/Realm"
    get:
      <<: *metadata
      operationId: getTransmitterMetadataUnderRealm

  /ssf/streams:
    post:
      tags: [shared-signals]
      operationId: createStream
      summary: Create a stream
      description: Without `delivery` it is polled.
      requestBody: &configuration
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/StreamConfiguration"}
      responses:
        "201": {$ref: "#/components/responses/StreamAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    get:
      tags: [shared-signals]
      operationId: readStreams
      summary: Read one stream or, without stream_id, all of the caller's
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
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}
    patch:
      tags: [shared-signals]
      operationId: updateStream
      summary: Change the members that are given
      requestBody: *configuration
      responses: &changed
        "200": {$ref: "#/components/responses/StreamAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}
    put:
      tags: [shared-signals]
      operationId: replaceStream
      summary: Replace events_requested, description and delivery
      requestBody: *configuration
      responses: *changed
    delete:
      tags: [shared-signals]
      operationId: deleteStream
      summary: Delete a stream
      parameters: &stream
        - {name: stream_id, in: query, required: true, schema: {type: string}}
      responses:
        "204": {description: It is deleted.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /ssf/status:
    get:
      tags: [shared-signals]
      operationId: getStreamStatus
      summary: Read a stream's status
      parameters: *stream
      responses:
        "200": {$ref: "#/components/responses/StreamStatusAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      tags: [shared-signals]
      operationId: setStreamStatus
      summary: Enable, pause or disable a stream
      requestBody:
        required: true
        content:
          application/json:
            schema: {$ref: "#/components/schemas/StreamStatus"}
      responses:
        "200": {$ref: "#/components/responses/StreamStatusAnswer"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /ssf/verify:
    post:
      tags: [shared-signals]
      operationId: verifyStream
      summary: Ask for a verification event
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
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "429": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /ssf/poll/{stream_id}:
    post:
      tags: [shared-signals]
      operationId: pollStream
      summary: Settle events and fetch more (RFC 8936)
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
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/members/{member}:
    parameters:
      - $ref: "#/components/parameters/Member"
    delete:
      tags: [admin]
      operationId: removeMember
      summary: Remove a member for good
      description: 409 if that would lose the quorum.
      responses:
        "204": {description: Removed.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/members/{member}/role:
    parameters:
      - $ref: "#/components/parameters/Member"
    put:
      tags: [admin]
      operationId: setMemberRole
      summary: Promote or demote a member, whatever its config says
      description: 409 if that would lose the quorum.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              required: [role]
              properties:
                role: {type: string, enum: [voter, replica]}
      responses:
        "204": {description: The member has the role.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/leader:
    post:
      tags: [admin]
      operationId: transferLeadership
      summary: Hand leadership to another voter
      description: 409 if the member cannot lead.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                to: {type: string, description: "A member's name or id. Left out, the cluster picks."}
      responses:
        "204": {description: Handed over.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/purge:
    post:
      tags: [admin]
      operationId: purge
      summary: Delete records whose mandatory expiry has passed, for about a second
      description: Repeat while there is more. 503 for an hour after the cluster has followed a jump of the clocks.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                before: {type: string, format: date-time, description: Spares records whose mandatory expiry is later.}
      responses:
        "200": &purged
          description: What this call did.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [purged, more]
                properties:
                  purged: {type: integer}
                  more: {type: boolean}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/realms/{realm}:
    delete:
      tags: [admin]
      operationId: purgeRealm
      summary: Delete all that a removed realm holds, for about a second
      description: >-
        Its sessions, tickets, subscriptions and signing keys go, whatever their expiry. Repeat while there is more.
        409 while the realm is in the config of any node that answers, and 503 while the cluster is in format 1.
      parameters:
        - {name: realm, in: path, required: true, schema: {type: string}}
      responses:
        "200": *purged
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/backup:
    get:
      tags: [admin]
      operationId: backup
      summary: A checksummed copy of the state, with every write that was answered before the call
      responses:
        "200":
          description: The backup. A failure part of the way breaks the connection.
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /admin/restore:
    post:
      tags: [admin]
      operationId: restore
      summary: Load a backup
      description: 400 if it is damaged, 409 if the cluster has sessions or stored values; nothing changes then.
      parameters:
        - {name: revoke_all, in: query, schema: {type: boolean}, description: End every session of the backup.}
        - {name: reset_clock, in: query, schema: {type: boolean}, description: "Set the backup's time back to the voters' clocks, if it is ahead. What has expired stays expired, and sessions created after the new time are revoked."}
      requestBody:
        required: true
        content:
          application/octet-stream:
            schema: {type: string, format: binary}
      responses:
        "200":
          description: Restored.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [taken_at, sessions, revoked]
                properties:
                  taken_at: {type: string, format: date-time, description: Revocations after this moment are lost.}
                  sessions: {type: integer}
                  revoked: {type: integer, description: How many revoke_all ended.}
                  clock_set_back: {type: number, description: Seconds by which reset_clock set the time back. Absent if it did not.}
                  revoked_by_clock_reset: {type: integer, description: How many sessions were created after the new time. Absent if none.}
                  warning: {type: string, description: Set if the signing keys are sealed under another cluster secret.}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /metrics:
    get:
      tags: [monitoring]
      operationId: getMetrics
      summary: This node's metrics, for Prometheus
      description: Needs dsm/monitor.
      responses:
        "200":
          description: The exposition format that the Accept header asks for; text by default.
          content:
            text/plain:
              schema: {type: string}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /debug/pprof/{name}:
    get:
      tags: [monitoring]
      operationId: getProfile
      summary: A profile of this node, as Go's net/http/pprof gives it
      description: Needs dsm/admin and http.pprof.
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}, example: heap}
        - {name: seconds, in: query, schema: {type: number, format: double}}
      responses:
        "200":
          description: The profile.
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/Problem"}

  /:
    get:
      tags: [console]
      operationId: redirectFromRoot
      summary: Send a browser to the console
      description: Only for a request that accepts text/html and has no credentials. To any other, the path is unknown.
      security: []
      responses:
        "302":
          description: The console is at /ui/.
          headers:
            Location: {required: true, schema: {type: string}}
        "404": {$ref: "#/components/responses/Problem"}

  /ui:
    get:
      tags: [console]
      operationId: redirectToConsole
      summary: Send a browser to the console
      security: []
      responses:
        "302":
          description: The console is at /ui/.
          headers:
            Location: {required: true, schema: {type: string}}

  /ui/{file}:
    get:
      tags: [console]
      operationId: getConsoleFile
      summary: A file of the console; with no name, its page
      security: []
      parameters:
        - {name: file, in: path, required: true, schema: {type: string}, example: index.html}
      responses:
        "200": {description: The file., content: {text/html: {}, text/css: {}, text/javascript: {}, image/svg+xml: {}}}
        "404": {$ref: "#/components/responses/Problem"}

  /ui/whoami:
    get:
      tags: [monitoring]
      operationId: whoami
      summary: Whose token this is
      description: Any scope will do.
      responses:
        "200":
          description: The caller.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [realm, client_id, scopes]
                properties:
                  realm: {type: string}
                  client_id: {type: string}
                  scopes: {type: array, items: {type: string}}
        "401": {$ref: "#/components/responses/Unauthorized"}

  /ui/stats:
    get:
      tags: [monitoring]
      operationId: getConsoleStats
      summary: The metrics that the console shows
      description: Needs dsm/monitor.
      responses:
        "200":
          description: Totals since this node started, and the state that it has applied.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Stats"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

  /ui/traffic:
    get:
      tags: [console]
      operationId: getClusterTraffic
      summary: Every member's traffic, for the console's charts
      description: Needs dsm/monitor, and no quorum. A member that does not answer, or runs a release of format 1, is left out.
      responses:
        "200":
          description: Each node's totals since it started.
          content:
            application/json:
              schema:
                type: object
                additionalProperties: false
                required: [nodes]
                properties:
                  nodes:
                    type: array
                    items:
                      type: object
                      additionalProperties: false
                      required: [id, started_at, uptime, latency_bounds, checks, writes, errors]
                      properties:
                        id: {type: string, description: As in GET /cluster.}
                        started_at: {type: string, format: date-time}
                        uptime: {type: number, format: double, description: Seconds.}
                        latency_bounds: {type: array, items: {type: number, format: double}}
                        checks: {$ref: "#/components/schemas/Latencies"}
                        writes: {$ref: "#/components/schemas/Latencies"}
                        errors: {type: integer}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}

components:
  securitySchemes:
    bearer:
      type: http
      scheme: bearer
      description: An API token from POST /oauth/token or from a configured issuer. It selects the realm.
    basic:
      type: http
      scheme: basic
      description: A client's id and secret.

  parameters:
    ID:
      name: id
      in: path
      required: true
      description: One percent-encoded segment, other than "." and "..".
      schema: {$ref: "#/components/schemas/Text"}
    Limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 10000, default: 1000}}
    Cursor: {name: cursor, in: query, description: The next of the page before., schema: {type: string}}
    Prefer:
      name: Prefer
      in: header
      description: >-
        With respond-async, activity is merged into a later write unless the deadline is near. With bind-device,
        a check's answer has DSM-Bind-Device. With by-client, a revocation without by counts as naming the caller.
      schema: {type: string}
    IfMatch: {name: If-Match, in: header, description: "Only * can match.", schema: {type: string}}
    IfNoneMatch: {name: If-None-Match, in: header, description: "Only * can match.", schema: {type: string}}
    IfUnmodifiedSince: {name: If-Unmodified-Since, in: header, schema: {type: string}}
    Realm: {name: realm, in: path, required: true, schema: {type: string}}
    Member: {name: member, in: path, required: true, schema: {type: string}, description: A member's name or id.}

  responses:
    Live:
      description: The session is valid. A 202 describes it as it was before this activity.
      headers: &liveHeaders
        Date: {required: true, description: The cluster's time., schema: {type: string}}
        Expires: {required: true, description: "The earliest deadline, rounded down.", schema: {type: string}}
        Last-Modified: {description: The last activity. A PUT gets it only if its body was the entity., schema: {type: string}}
        DSM-Expires-In: {required: true, description: Milliseconds left., schema: {type: integer, minimum: 0}}
        DSM-Inactivity-Window: {description: In seconds. Absent if it has none., schema: {type: number, format: double}}
        DSM-State: {required: true, schema: {type: string, enum: [active]}}
        DSM-Binding: {description: Whether it has a subject. Absent while the cluster is in format 1., schema: {$ref: "#/components/schemas/Binding"}}
        DSM-Bindable: {description: Present while a bind can still give it a subject., schema: {type: boolean}}
        DSM-Bind-Device: {description: "On a check with Prefer: bind-device.", schema: {type: string, enum: [none, user_agent, ip_address, both]}}
        DSM-Bound-At: {description: When a bind gave it its subject., schema: {$ref: "#/components/schemas/Time"}}
        Cache-Control: {required: true, schema: {type: string}}
        Vary: {required: true, schema: {type: string}}
        Age: {description: Seconds since the node's read lease ran out. Only with max-stale., schema: {type: integer}}
        Content-Location: {description: 'The session''s path, after any POST.', schema: {type: string}}
        Preference-Applied: {schema: {type: string, enum: [respond-async]}}
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Entity"}
    NotModified:
      description: The session is valid. The headers are those of a 200.
      headers: *liveHeaders
    Revoked:
      description: No node admits the session any more.
      headers: &revokedHeaders
        DSM-State: {required: true, schema: {type: string, enum: [revoked]}}
      content: &revocation
        application/json:
          schema: {$ref: "#/components/schemas/Revocation"}
    Journalled:
      description: There is no quorum. The revocation is on this node's disk, holds here, and is committed later.
      headers: *revokedHeaders
      content: *revocation
    ChecksAnswer:
      description: One entry for each id, in order. A 202 means that some activity is merged into a later write.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Checks"}
    GrantAnswer:
      description: The session's credentials. They cannot be shown again.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Grant"}
    OK:
      description: All is well.
      content:
        application/json:
          schema:
            type: object
            required: [status]
            properties:
              status: {type: string, enum: [ok]}
    ServerMetadata:
      description: The realm's issuer, keys and endpoints.
      content:
        application/json:
          schema:
            type: object
            required: [issuer, token_endpoint, jwks_uri, grant_types_supported, response_types_supported]
            additionalProperties: false
            properties:
              issuer: {type: string}
              token_endpoint: {type: string}
              introspection_endpoint: {type: string}
              revocation_endpoint: {type: string}
              jwks_uri: {type: string}
              check_session_iframe: {type: string}
              scopes_supported: {$ref: "#/components/schemas/Strings"}
              grant_types_supported: {$ref: "#/components/schemas/Strings"}
              response_types_supported: {$ref: "#/components/schemas/Strings"}
              token_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Strings"}
              introspection_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Strings"}
              revocation_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Strings"}
    ResourceMetadata:
      description: How to get a token for the realm's API.
      content:
        application/json:
          schema:
            type: object
            required: [resource, authorization_servers]
            additionalProperties: false
            properties:
              resource: {type: string}
              authorization_servers: {$ref: "#/components/schemas/Strings"}
              scopes_supported: {$ref: "#/components/schemas/Strings"}
              bearer_methods_supported: {$ref: "#/components/schemas/Strings"}
    SubscriptionAnswer:
      description: The subscription.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Subscription"}
    StreamAnswer:
      description: The stream's configuration.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Stream"}
    StreamStatusAnswer:
      description: The stream's status.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/StreamStatus"}
    Problem: {description: An error. Its detail says what to change., content: *problem}
    BadRequest: {description: The detail says what to change., content: *problem}
    Unauthorized:
      description: The API token is missing or bad (challenge Bearer), or the user's token is refused (challenge DSM-Token).
      headers:
        WWW-Authenticate: {required: true, schema: {type: string}}
      content: *problem
    Forbidden: {description: "The caller lacks a scope, or a policy forbids this.", content: *problem}
    NotFound: {description: "Unknown in this realm, or purged.", content: *problem}
    Conflict: {description: "The code is conflict, too_early or resync.", content: *problem}
    Ended:
      description: The session has ended for good, and nothing was changed.
      headers:
        DSM-State: {required: true, schema: {type: string, enum: [revoked, expired]}}
      content: *problem
    PreconditionFailed: {description: A condition does not hold., content: *problem}
    QuotaExceeded: {description: "The code is quota_exceeded: this would take the realm past its quota. Nothing was done.", content: *problem}
    TooLarge: {description: The body is over the limit., content: *problem}
    Unavailable:
      description: With the code unavailable nothing was done. With outcome_unknown the write may yet take effect.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content: *problem
    OAuthError:
      description: An error as RFC 6749 describes. Overload is a problem document. A 503 is worth sending again.
      content:
        <<: *problem
        application/json:
          schema:
            type: object
            additionalProperties: false
            required: [error, error_description]
            properties:
              error: {type: string}
              error_description: {type: string}

  schemas:
    Text:
      type: string
      minLength: 1
      maxLength: 256
      description: Up to 256 bytes of UTF-8, with no control characters and not only spaces. Kept byte for byte.
    Time: &time
      type: string
      format: date-time
      pattern: '^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z$'
    TimeInput: {type: string, format: date-time}
    DurationInput:
      description: Seconds, or text such as "30m" or "7d". Those of a session or a ticket are more than zero and at most 90 days.
      oneOf: [{type: number, format: double}, {type: string}]
    Window: {type: number, format: double, nullable: true, description: "Seconds, or null for none."}
    State: {type: string, enum: [active, revoked, expired]}
    Binding: {type: string, enum: [none, bound]}
    Next: {type: string, description: Present while there is more. Send it as cursor.}
    Scopes: {type: array, maxItems: 64, items: {$ref: "#/components/schemas/Text"}}
    WithToken:
      type: object
      required: [token]
      properties:
        token: {type: string}
    Device:
      type: object
      properties: &device
        user_agent: {type: string, description: "The User-Agent header, decoded as UTF-8 or as Latin-1."}
        ip_address: {type: string}

    Entity:
      type: object
      additionalProperties: false
      required: [created_at, mandatory_expiry, inactivity_window]
      properties: &entity
        created_at: {$ref: "#/components/schemas/Time"}
        mandatory_expiry: {$ref: "#/components/schemas/Time"}
        inactivity_window: {$ref: "#/components/schemas/Window"}
    NewSession:
      type: object
      description: The policy gives what is left out. Give at most one of mandatory_expiry and max_lifetime.
      properties:
        created_at: {type: string, format: date-time, description: A new session is created at the cluster's time. A repeat may give that or this.}
        mandatory_expiry: {$ref: "#/components/schemas/TimeInput"}
        max_lifetime: {$ref: "#/components/schemas/DurationInput"}
        inactivity_window:
          nullable: true
          x-omitempty: true # or a generated Go client sends null for a field that is not set
          description: Null means none. Left out, the policy gives it.
          oneOf: [{type: number, format: double}, {type: string}]
        policy: {$ref: "#/components/schemas/Text"}
        subject: {$ref: "#/components/schemas/Text"}
        era: {$ref: "#/components/schemas/Text"}
        issued_by: {$ref: "#/components/schemas/Text"}
        source: {type: string, enum: [api, cli, internal]}
        scopes: {$ref: "#/components/schemas/Scopes"}
        <<: *device
    Revocation:
      type: object
      additionalProperties: false
      required: [id, state]
      properties:
        <<: *entity
        id: {type: string}
        state: {type: string, enum: [revoked]}
        revoked_at: {$ref: "#/components/schemas/Time"}
        revoked_by: {type: string}
        reason: {type: string}
    Checks:
      type: object
      additionalProperties: false
      required: [time, sessions]
      properties:
        time: {$ref: "#/components/schemas/Time"}
        sessions:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, state]
            properties:
              id: {type: string}
              state: {type: string, enum: [active, revoked, expired, not_found]}
              expires_in_ms: {type: integer, minimum: 0}
              expires_at: {$ref: "#/components/schemas/Time"}
              created_at: {$ref: "#/components/schemas/Time"}
              binding: {$ref: "#/components/schemas/Binding"}
              bindable: &bindable {type: boolean, description: Present while a bind can still give the session a subject.}
              bound_at: {$ref: "#/components/schemas/Time"}
    FeedPage:
      type: object
      additionalProperties: false
      required: [sessions, cursor, more, time, epoch]
      properties:
        sessions:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, state, ended_at, mandatory_expiry]
            properties:
              id: {type: string}
              state: {type: string, enum: [revoked, expired]}
              ended_at: {$ref: "#/components/schemas/Time"}
              mandatory_expiry: {$ref: "#/components/schemas/Time"}
        cursor: {type: string, description: "Opaque, sorts as a string, and is good on every node."}
        more: {type: boolean}
        missed: {type: boolean, description: "With include=expired, true if entries after the cursor were purged unseen."}
        time: {$ref: "#/components/schemas/Time"}
        epoch: {type: string, description: Changes with a restore or a recovery.}
    Grant:
      type: object
      additionalProperties: false
      required: [id, token, expires_at, created_at, mandatory_expiry, inactivity_window]
      properties:
        <<: *entity
        id: {type: string}
        token: {type: string}
        expires_at: {$ref: "#/components/schemas/Time"}
        subject: {type: string, nullable: true}
        scopes: {$ref: "#/components/schemas/Scopes"}
        binding: {$ref: "#/components/schemas/Binding"}
        bindable: *bindable
        bound_at: {$ref: "#/components/schemas/Time"}
        bind_device: &bindDevice {type: string, enum: [user_agent, ip_address, both], description: Present if the session is bound to a device.}
        access_token: {type: string, description: "A JWT, given a subject and a policy with access_ttl."}
        token_type: {type: string, enum: [Bearer]}
        expires_in: {type: integer, description: The access token's life in seconds.}
    Validation:
      type: object
      additionalProperties: false
      required: [outcome]
      description: The other fields are present only if the outcome is valid.
      properties:
        outcome: {type: string, enum: [valid, expired, revoked, not_found, invalid_token, forbidden_scope]}
        id: {type: string}
        subject: &nullableText {type: string, nullable: true}
        binding: {$ref: "#/components/schemas/Binding"}
        bindable: *bindable
        bound_at: {$ref: "#/components/schemas/Time"}
        bind_device: *bindDevice
        audience: {type: string, description: "An access token's aud."}
        scopes: {$ref: "#/components/schemas/Scopes"}
        created_at: {$ref: "#/components/schemas/Time"}
        expires_at: {$ref: "#/components/schemas/Time"}
        expires_in_ms: {type: integer, minimum: 0}
    Introspection:
      type: object
      additionalProperties: false
      required: [active]
      properties:
        active: {type: boolean}
        token_type: {type: string, enum: [Bearer]}
        iss: {type: string}
        sub: {type: string}
        aud: {type: string}
        client_id: {type: string}
        sid: {type: string}
        scope: {type: string}
        iat: {type: integer}
        exp: {type: integer}
        jti: {type: string}
    Record:
      type: object
      additionalProperties: false
      required:
        [id, state, binding, subject, era, issued_by, client, source, scopes, policy, created_at, mandatory_expiry,
         inactivity_window, last_activity, last_refreshed_at, refreshes, expires_at, user_agent, ip_address]
      properties:
        <<: *entity
        id: {type: string}
        state: {$ref: "#/components/schemas/State"}
        binding: {$ref: "#/components/schemas/Binding"}
        bound_at: {type: string, format: date-time, nullable: true, description: When a bind gave it its subject.}
        subject: *nullableText
        era: *nullableText
        replaces: {type: string, nullable: true, description: The id of the session that this one replaced.}
        replaced_by: *nullableText
        values: {type: integer, description: How many of the store's values link to it. An ended session has none.}
        issued_by: *nullableText
        client: {type: string, nullable: true, description: The caller that really created it.}
        source: *nullableText
        scopes: {$ref: "#/components/schemas/Scopes"}
        policy: *nullableText
        last_activity: {$ref: "#/components/schemas/Time"}
        last_refreshed_at: {<<: *time, nullable: true}
        refreshes: {type: integer}
        expires_at: {$ref: "#/components/schemas/Time"}
        user_agent: *nullableText
        ip_address: *nullableText
        expired_at: {$ref: "#/components/schemas/Time"}
        expiry_cause: {type: string, enum: [mandatory_expiry, inactivity, token_expiry]}
        revoked_at: {$ref: "#/components/schemas/Time"}
        revocation_received_at:
          <<: *time
          description: When a node without a quorum took the revocation. A session that timed out before its commit is expired, and has this and the fields below.
        revoked_by: {type: string}
        revoked_via: {type: string, description: The caller that really revoked it.}
        reason: {type: string}
    Cluster:
      type: object
      additionalProperties: false
      required: [cluster_id, format, leader, time, failure_tolerance, warnings, nodes]
      properties:
        cluster_id: {type: string}
        format: {type: integer, description: The format that the cluster writes.}
        leader: {type: string, description: "The leader's name, or empty if none is known."}
        time: {<<: *time, nullable: true}
        failure_tolerance: {type: integer, description: How many more voters may fail. Negative without a quorum.}
        warnings: {type: array, items: {type: string}}
        unsettled:
          type: array
          items: {type: string}
          description: Why failure_tolerance may not last, such as a node that is joining, awaits its vote or is stopping.
        nodes:
          type: array
          items:
            type: object
            additionalProperties: false
            required: [id, name, role, region, healthy, reachable]
            properties:
              id: {type: string}
              name: {type: string}
              role: {type: string, enum: [voter, replica]}
              region: {type: string}
              address: {type: string}
              leader: {type: boolean}
              healthy: {type: boolean, description: It answered and holds a read lease.}
              reachable: {type: boolean, description: "If false, the fields below are zero."}
              version: {type: string}
              format: {type: integer, description: The newest log and snapshot format that it reads.}
              max_format: {type: integer, description: The highest format that it agrees to.}
              config_digest: {type: string}
              applied: {type: integer}
              last_term: {type: integer, description: "The term of the last entry in its log, applied or not. Zero from a release of format 1."}
              last_index: {type: integer, description: The index of that entry.}
              lag: {type: integer, description: Log entries behind the most advanced member.}
              lease: {type: number, format: double, description: Seconds left on its read lease.}
              clock_skew: {type: number, format: double, description: "Its wall clock minus the cluster's time, in seconds."}
              journalled: {type: integer, description: Revocations that wait for a quorum.}
              unreachable_since: {type: string, format: date-time, description: "Only if it is not reachable: when the node that answers first missed it."}
    SubscriptionFormat: {type: string, enum: [dsm, caep, oidc-logout]}
    EndedStates: {type: array, minItems: 1, items: {type: string, enum: [revoked, expired]}}
    SubscriptionRequest:
      description: 'Besides a duration, heartbeat may be "off" and lease "forever".'
      type: object
      required: [url]
      additionalProperties: false
      properties:
        url: {type: string, maxLength: 2048}
        format: {$ref: "#/components/schemas/SubscriptionFormat"}
        states: {$ref: "#/components/schemas/EndedStates"}
        audience: {type: string}
        heartbeat: {$ref: "#/components/schemas/DurationInput"}
        lease: {$ref: "#/components/schemas/DurationInput"}
        after: {type: string, description: A cursor of the feed.}
        authorization_header: {type: string, description: "Sent with each delivery. Left out, the stored one is kept while url has the same scheme, host and port. Empty removes it."}
    Subscription:
      type: object
      required: [realm, client, name, url, format, states, audience, lease, expires_at, state, cursor, lag, lag_seconds, last_error, missed, refused]
      additionalProperties: false
      properties:
        realm: {type: string}
        client: {type: string}
        name: {type: string}
        url: {type: string, description: Empty for a Shared Signals stream that is polled.}
        format: {$ref: "#/components/schemas/SubscriptionFormat"}
        states: {$ref: "#/components/schemas/EndedStates"}
        audience: {type: string}
        heartbeat: {type: number, format: double, description: "Format dsm only, and left out if it is off."}
        lease: {type: number, format: double, description: "Forever is shown as 3153600000, a hundred years."}
        expires_at: {type: string, format: date-time}
        has_authorization_header: {type: boolean, description: Left out unless deliveries carry one.}
        state: {type: string, enum: [active, retrying, failing, paused, disabled]}
        cursor: {type: string, description: Everything up to here has been delivered.}
        lag: {type: integer, description: Events past the cursor.}
        lag_seconds: {type: number, format: double, description: The age of the oldest of them.}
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
    Strings: {type: array, items: {type: string}}
    TransmitterMetadata:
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
    StreamConfiguration:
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
        - {$ref: "#/components/schemas/StreamConfiguration"}
        - {type: object, required: [stream_id, iss, aud, events_supported, events_delivered, inactivity_timeout, delivery]}
    StreamStatus:
      type: object
      required: [stream_id, status]
      properties:
        stream_id: {type: string}
        status: {type: string, enum: [enabled, paused, disabled]}
        reason: {type: string, maxLength: 1024}
    Stats:
      type: object
      additionalProperties: false
      required: [node, started_at, uptime, latency_bounds, checks, writes, errors, sessions, subscriptions]
      properties:
        node: {type: string}
        started_at: {type: string, format: date-time}
        uptime: {type: number, format: double, description: Seconds.}
        latency_bounds: {type: array, items: {type: number, format: double}, description: "Each bucket's upper bound, in seconds."}
        checks: {$ref: "#/components/schemas/Latencies"}
        writes: {$ref: "#/components/schemas/Latencies"}
        errors: {type: integer, description: Checks and writes answered with a 5xx.}
        sessions:
          type: object
          additionalProperties: false
          required: [active, revoked, expired]
          properties:
            active: {type: integer}
            revoked: {type: integer}
            expired: {type: integer}
        subscriptions:
          type: object
          additionalProperties: false
          required: [count, troubled, lag]
          properties:
            count: {type: integer}
            troubled: {type: integer, description: Those that are retrying or failing.}
            lag: {type: integer, description: Events owed to all of them.}
        store:
          type: object
          additionalProperties: false
          required: [values, marks]
          properties:
            values: {type: integer}
            marks: {type: integer}
    Latencies:
      type: object
      additionalProperties: false
      required: [count, buckets]
      properties:
        count: {type: integer}
        buckets: {type: array, items: {type: integer}, description: Requests that took at most each bound.}
    Problem:
      type: object
      additionalProperties: false
      required: [title, status, code, detail]
      properties:
        title: {type: string}
        status: {type: integer}
        code:
          type: string
          enum:
            [invalid_request, invalid_token, forbidden_scope, not_found, expired, revoked, conflict, too_early,
             resync, quota_exceeded, unavailable, outcome_unknown, internal]
        detail: {type: string, minLength: 1}
