openapi: 3.0.3
info:
  title: DSM OAuth, logout, gateway and browser endpoints
  version: "1"
  description: See auth.md and integrations.md.
paths:
  /oauth/token:
    post:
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
                scope: {type: string, nullable: true, description: Narrows the token's scopes.}
                client_id: {type: string, nullable: true}
                client_secret: {type: string, nullable: true, description: In place of Basic.}
                refresh_token: {type: string, nullable: true}
                user_agent: {type: string, nullable: true, description: For a refresh under bind_device.}
                ip_address: {type: string, nullable: true, description: For a refresh under bind_device.}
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
      summary: Describe the default realm as an authorization server (RFC 8414)
      responses:
        "200": {$ref: "#/components/responses/Server"}
        "404": {$ref: "#/components/responses/Problem"}
  /.well-known/oauth-authorization-server/realms/{realm}:
    get:
      summary: Describe a realm as an authorization server (RFC 8414)
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/Server"}
        "404": {$ref: "#/components/responses/Problem"}
  /realms/{realm}/.well-known/oauth-authorization-server:
    get:
      summary: Describe a realm as an authorization server (RFC 8414)
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/Server"}
        "404": {$ref: "#/components/responses/Problem"}
  /.well-known/openid-configuration:
    get:
      summary: Describe the default realm as an authorization server, where OpenID libraries look
      responses:
        "200": {$ref: "#/components/responses/Server"}
        "404": {$ref: "#/components/responses/Problem"}
  /.well-known/openid-configuration/realms/{realm}:
    get:
      summary: Describe a realm as an authorization server, where OpenID libraries look
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/Server"}
        "404": {$ref: "#/components/responses/Problem"}
  /realms/{realm}/.well-known/openid-configuration:
    get:
      summary: Describe a realm as an authorization server, where OpenID libraries look
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/Server"}
        "404": {$ref: "#/components/responses/Problem"}
  /.well-known/oauth-protected-resource:
    get:
      summary: Describe the default realm as a protected resource (RFC 9728)
      responses:
        "200": {$ref: "#/components/responses/Resource"}
        "404": {$ref: "#/components/responses/Problem"}
  /.well-known/oauth-protected-resource/realms/{realm}:
    get:
      summary: Describe a realm as a protected resource (RFC 9728)
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/Resource"}
        "404": {$ref: "#/components/responses/Problem"}
  /realms/{realm}/.well-known/oauth-protected-resource:
    get:
      summary: Describe a realm as a protected resource (RFC 9728)
      parameters: [{$ref: "#/components/parameters/Realm"}]
      responses:
        "200": {$ref: "#/components/responses/Resource"}
        "404": {$ref: "#/components/responses/Problem"}
  /oidc/backchannel-logout:
    post:
      summary: Take an OpenID Connect logout token from one of a realm's issuers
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
      summary: Take a security event token from one of a realm's issuers (RFC 8935)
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
        "503": {$ref: "#/components/responses/Problem"}
  /forward-auth:
    get:
      summary: Tell a gateway whether to admit a request
      description: Every other method, and every path below this one, is answered in the same way.
      parameters:
        - {name: DSM-Authorization, in: header, required: true, schema: {type: string}, description: "The gateway's client id and secret, as Basic."}
        - {name: DSM-Required-Scope, in: header, schema: {type: string}, description: "Scopes that the session must have, separated by spaces."}
        - {name: X-Forwarded-For, in: header, schema: {type: string}, description: "Its last address is the user's, for bind_device."}
        - {name: dsm_session, in: cookie, schema: {type: string}, description: "The user's token, unless it is sent as a bearer."}
      responses:
        "200":
          description: Admit it.
          headers:
            DSM-Subject: {required: true, schema: {type: string}}
            DSM-Session: {required: true, schema: {type: string}, description: The session's id.}
            DSM-Scopes: {required: true, schema: {type: string}}
            DSM-Expires-In: {required: true, schema: {type: integer}, description: Milliseconds left.}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /oidc/session-state:
    post:
      summary: Make a session_state for one session, client and origin
      description: Needs session/create or session/read.
      security: [{bearer: []}]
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
        "400": {$ref: "#/components/responses/Problem"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
        "410": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /oidc/session-status:
    post:
      summary: Tell a page whether its session lives
      description: The frame and the module call it. It is not activity, and only the handle's origin may read the answer.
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
                  expires_in: {type: number, minimum: 0, description: Seconds.}
                  extendable: {type: boolean, description: Whether activity or a refresh can move the deadline.}
        "400": {$ref: "#/components/responses/Problem"}
        "413": {$ref: "#/components/responses/Problem"}
        "503": {$ref: "#/components/responses/Problem"}
  /oidc/check-session:
    get:
      summary: The check_session_iframe of OpenID Connect Session Management
      responses:
        "200": {description: The file., content: {text/html: {}}}
  /oidc/check-session.js:
    get:
      summary: The frame's script
      responses:
        "200": {description: The file., content: {text/javascript: {}}}
  /oidc/session-watch.js:
    get:
      summary: The JavaScript module that exports watchSession
      responses:
        "200": {description: The file., content: {text/javascript: {}}}
components:
  securitySchemes:
    basic: {type: http, scheme: basic}
    bearer: {type: http, scheme: bearer}
  parameters:
    Realm: {name: realm, in: path, required: true, schema: {type: string}}
  schemas:
    Names: {type: array, items: {type: string}}
  responses:
    Server:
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
              scopes_supported: {$ref: "#/components/schemas/Names"}
              grant_types_supported: {$ref: "#/components/schemas/Names"}
              response_types_supported: {$ref: "#/components/schemas/Names"}
              token_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Names"}
              introspection_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Names"}
              revocation_endpoint_auth_methods_supported: {$ref: "#/components/schemas/Names"}
    Resource:
      description: How to get a token for the realm's API.
      content:
        application/json:
          schema:
            type: object
            required: [resource, authorization_servers]
            additionalProperties: false
            properties:
              resource: {type: string}
              authorization_servers: {$ref: "#/components/schemas/Names"}
              scopes_supported: {$ref: "#/components/schemas/Names"}
              bearer_methods_supported: {$ref: "#/components/schemas/Names"}
    OAuthError:
      description: An error in OAuth's form. A 503 is worth sending again.
      content:
        application/json:
          schema:
            type: object
            required: [error, error_description]
            additionalProperties: false
            properties:
              error: {type: string}
              error_description: {type: string}
    Problem:
      description: An error, as api.md describes.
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
