openapi: 3.0.3
info:
  title: DSM sessions
  version: "1"
  description: >-
    Periods, the feed, tokens, tickets, records and status. The documents in the
    folder openapi describe the other routes. A body is read as JSON whatever its
    Content-Type, and an unknown field or query parameter is a 400.
  license: {name: Apache-2.0}
servers:
  - url: http://127.0.0.1:7400
security:
  - bearer: []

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
          description: With max-stale=N, a node whose lease ran out up to N seconds ago may answer.
          schema: {type: string}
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
        session, every field that is given must equal the stored one.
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
        "503": {$ref: "#/components/responses/Unavailable"}
    post:
      tags: [periods]
      operationId: touchSession
      summary: Report activity
      description: Needs session/update.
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
          description: A page of paths.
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
      description: Needs session/create.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              allOf:
                - $ref: "#/components/schemas/NewSession"
                - $ref: "#/components/schemas/Device"
      responses:
        "201": {$ref: "#/components/responses/Grant"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Ended"}
        "413": {$ref: "#/components/responses/TooLarge"}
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
        "200": {$ref: "#/components/responses/Checks"}
        "202": {$ref: "#/components/responses/Checks"}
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
      description: Needs session/read.
      parameters:
        - {name: after, in: query, description: The cursor of an earlier answer., schema: {type: string}}
        - name: wait
          in: query
          description: Seconds for which to hold an empty answer. More than 300 counts as 300.
          schema: {type: number, minimum: 0}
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
        "200": {$ref: "#/components/responses/Grant"}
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
                    scopes: {$ref: "#/components/schemas/Scopes"}
      responses:
        "200": {$ref: "#/components/responses/Grant"}
        "400": {$ref: "#/components/responses/BadRequest"}
        "401": {$ref: "#/components/responses/Unauthorized"}
        "403": {$ref: "#/components/responses/Forbidden"}
        "404": {$ref: "#/components/responses/NotFound"}
        "409": {$ref: "#/components/responses/Conflict"}
        "410": {$ref: "#/components/responses/Ended"}
        "413": {$ref: "#/components/responses/TooLarge"}
        "503": {$ref: "#/components/responses/Unavailable"}

  /oauth/introspect:
    post:
      tags: [tokens]
      operationId: introspectToken
      summary: Validate a user's token, as RFC 7662 describes
      description: Needs session/read.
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
        "403": {$ref: "#/components/responses/OAuthError"}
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
        - {name: state, in: query, schema: {$ref: "#/components/schemas/State"}}
        - {name: created_from, in: query, description: Inclusive., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: created_to, in: query, description: Exclusive., schema: {$ref: "#/components/schemas/TimeInput"}}
        - {name: active_at, in: query, description: Valid at this moment., schema: {$ref: "#/components/schemas/TimeInput"}}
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
      summary: Whether the node holds a lease and can serve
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
      description: With respond-async, activity is merged into a later write unless the deadline is near.
      schema: {type: string}
    IfMatch: {name: If-Match, in: header, description: "Only * can match.", schema: {type: string}}
    IfNoneMatch: {name: If-None-Match, in: header, description: "Only * can match.", schema: {type: string}}
    IfUnmodifiedSince: {name: If-Unmodified-Since, in: header, schema: {type: string}}

  responses:
    Live:
      description: The session is valid. A 202 describes it as it was before this activity.
      headers: &liveHeaders
        Date: {required: true, description: The cluster's time., schema: {type: string}}
        Expires: {required: true, description: "The earliest deadline, rounded down.", schema: {type: string}}
        Last-Modified: {description: The last activity. A PUT gets it only if its body was the entity., schema: {type: string}}
        DSM-Expires-In: {required: true, description: Milliseconds left., schema: {type: integer, minimum: 0}}
        DSM-State: {required: true, schema: {type: string, enum: [active]}}
        Cache-Control: {required: true, schema: {type: string}}
        Vary: {required: true, schema: {type: string}}
        Age: {description: Seconds since the node's lease ran out. Only with max-stale., schema: {type: integer}}
        Content-Location: {description: 'The session''s path, after ";method=".', schema: {type: string}}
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
    Checks:
      description: One entry for each id, in order. A 202 means that some activity is merged into a later write.
      content:
        application/json:
          schema: {$ref: "#/components/schemas/Checks"}
    Grant:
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
    TooLarge: {description: The body is over the limit., content: *problem}
    Unavailable:
      description: With the code unavailable nothing was done. With outcome_unknown the write may yet take effect.
      headers:
        Retry-After: {required: true, schema: {type: integer}}
      content: *problem
    OAuthError:
      description: An error as RFC 6749 describes. Overload is a problem document.
      content:
        <<: *problem
        application/json:
          schema:
            type: object
            required: [error]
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
      description: Seconds, or text such as "30m" or "7d". More than zero and at most 90 days.
      oneOf: [{type: number}, {type: string}]
    Window: {type: number, nullable: true, description: "Seconds, or null for none."}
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
      properties:
        user_agent: {type: string, maxLength: 1024}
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
        created_at: {type: string, format: date-time, description: Only compared. A new session is created at the cluster's time.}
        mandatory_expiry: {$ref: "#/components/schemas/TimeInput"}
        max_lifetime: {$ref: "#/components/schemas/DurationInput"}
        inactivity_window:
          nullable: true
          description: Null means none.
          oneOf: [{type: number}, {type: string}]
        policy: {$ref: "#/components/schemas/Text"}
        subject: {$ref: "#/components/schemas/Text"}
        era: {$ref: "#/components/schemas/Text"}
        issued_by: {$ref: "#/components/schemas/Text"}
        source: {type: string, enum: [api, cli, internal]}
        scopes: {$ref: "#/components/schemas/Scopes"}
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
        subject: *nullableText
        era: *nullableText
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
        revoked_by: {type: string}
        revoked_via: {type: string, description: The caller that really revoked it.}
        reason: {type: string}
    Cluster:
      type: object
      additionalProperties: false
      required: [cluster_id, leader, time, failure_tolerance, warnings, nodes]
      properties:
        cluster_id: {type: string}
        leader: {type: string, description: "The leader's name, or empty if none is known."}
        time: {<<: *time, nullable: true}
        failure_tolerance: {type: integer, description: How many more voters may fail. Negative without a quorum.}
        warnings: {type: array, items: {type: string}}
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
              healthy: {type: boolean, description: It answered and holds a lease.}
              reachable: {type: boolean, description: "If false, the fields below are zero."}
              version: {type: string}
              format: {type: integer, description: The newest log and snapshot format that it reads.}
              config_digest: {type: string}
              applied: {type: integer}
              lag: {type: integer, description: Log entries behind the most advanced member.}
              lease: {type: number, description: Seconds left on its lease.}
              clock_skew: {type: number, description: "Its wall clock minus the cluster's time, in seconds."}
              journalled: {type: integer, description: Revocations that wait for a quorum.}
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
             resync, unavailable, outcome_unknown, internal]
        detail: {type: string, minLength: 1}
