openapi: 3.0.3
info:
  title: DSM administration
  version: "1"
  description: >
    The routes behind `dsm member`, `leader`, `purge`, `backup` and `restore`. All need dsm/admin, span
    realms and work on any node, which logs the action with its caller.
security:
  - bearer: []
paths:
  /admin/members/{member}:
    parameters:
      - $ref: "#/components/parameters/Member"
    delete:
      summary: Remove a member for good. 409 if that would lose the quorum.
      responses:
        "204": {description: Removed.}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /admin/members/{member}/role:
    parameters:
      - $ref: "#/components/parameters/Member"
    put:
      summary: Promote or demote a member, whatever its config says. 409 if that would lose the quorum.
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
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /admin/leader:
    post:
      summary: Hand leadership to another voter. 409 if the member cannot lead.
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
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /admin/purge:
    post:
      summary: Delete records whose mandatory expiry has passed, for about a second. Repeat while there is more.
      requestBody:
        content:
          application/json:
            schema:
              type: object
              additionalProperties: false
              properties:
                before: {type: string, format: date-time, description: Spares records whose mandatory expiry is later.}
      responses:
        "200":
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
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /admin/backup:
    get:
      summary: A checksummed copy of the state, with every write that was answered before the call.
      responses:
        "200":
          description: The backup. A failure part of the way breaks the connection.
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /admin/restore:
    post:
      summary: Load a backup. 400 if it is damaged, 409 if the cluster has sessions; nothing changes then.
      parameters:
        - {name: revoke_all, in: query, schema: {type: boolean}, description: End every session of the backup.}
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
                  warning: {type: string, description: Set if the signing keys are sealed under another cluster secret.}
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "409": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
  parameters:
    Member: {name: member, in: path, required: true, schema: {type: string}, description: A member's name or id.}
  responses:
    Problem:
      description: An error, as everywhere in the API.
      content:
        application/problem+json:
          schema:
            type: object
            required: [status, code, detail]
            properties:
              title: {type: string}
              status: {type: integer}
              code: {type: string}
              detail: {type: string}
