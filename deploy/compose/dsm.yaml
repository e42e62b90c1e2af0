# Shared by the three containers. compose.yaml sets each one's name and addresses.
node:
  data_dir: /var/lib/dsm
  listen: 0.0.0.0:7400
  cluster_listen: 0.0.0.0:7401
  gossip_listen: 0.0.0.0:7402
  redis_listen: 0.0.0.0:7403
  insecure_http: true # the API and the store are published on the host's loopback only
cluster:
  secret_file: /run/secrets/cluster
  join: [a:7402, b:7402, c:7402]
  expect: 3
realms:
  default:
    clients:
      - id: admin
        secret_file: /run/secrets/admin
        scopes:
          - dsm/admin
          - dsm/monitor
          - session/audit
          - session/create
          - session/invalidate
          - session/list
          - session/read
          - session/store
          - session/subscribe
          - session/ticket
          - session/update
      - id: prometheus
        secret_file: /run/secrets/prometheus
        scopes: [dsm/monitor]
