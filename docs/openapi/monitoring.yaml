openapi: 3.0.3
info:
  title: DSM monitoring
  version: "1"
  description: Metrics, profiles and the console. The answers under /ui/ serve the console and may change with it.
security:
  - bearer: []
paths:
  /metrics:
    get:
      summary: This node's metrics, for Prometheus. Needs dsm/monitor.
      responses:
        "200":
          description: The exposition format that the Accept header asks for; text by default.
          content:
            text/plain:
              schema: {type: string}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
  /debug/pprof/{name}:
    get:
      summary: A profile of this node, as Go's net/http/pprof gives it. Needs dsm/admin and http.pprof.
      parameters:
        - {name: name, in: path, required: true, schema: {type: string}, example: heap}
        - {name: seconds, in: query, schema: {type: number}}
      responses:
        "200":
          description: The profile.
          content:
            application/octet-stream:
              schema: {type: string, format: binary}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
        "404": {$ref: "#/components/responses/Problem"}
  /ui/whoami:
    get:
      summary: Whose token this is. Any scope will do.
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
        "401": {$ref: "#/components/responses/Problem"}
  /ui/stats:
    get:
      summary: The metrics that the console shows. Needs dsm/monitor.
      responses:
        "200":
          description: Totals since this node started, and the state that it has applied.
          content:
            application/json:
              schema: {$ref: "#/components/schemas/Stats"}
        "401": {$ref: "#/components/responses/Problem"}
        "403": {$ref: "#/components/responses/Problem"}
components:
  securitySchemes:
    bearer: {type: http, scheme: bearer}
  responses:
    Problem:
      description: Why the request was refused.
      content:
        application/problem+json:
          schema:
            type: object
            required: [code, detail]
            properties:
              code: {type: string}
              detail: {type: string}
  schemas:
    Stats:
      type: object
      additionalProperties: false
      required: [node, started_at, uptime, latency_bounds, checks, writes, errors, sessions, subscriptions]
      properties:
        node: {type: string}
        started_at: {type: string, format: date-time}
        uptime: {type: number, description: Seconds.}
        latency_bounds: {type: array, items: {type: number}, description: "Each bucket's upper bound, in seconds."}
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
    Latencies:
      type: object
      additionalProperties: false
      required: [count, buckets]
      properties:
        count: {type: integer}
        buckets: {type: array, items: {type: integer}, description: Requests that took at most each bound.}
