apiVersion: v1
kind: ConfigMap
metadata:
  name: dsm
  labels:
    app.kubernetes.io/name: dsm
data:
  dsm.yaml: |
    node:
      data_dir: /var/lib/dsm/data
      listen: :7400
      cluster_listen: :7401
      gossip_listen: :7402
      redis_listen: :7403
      # End TLS at an ingress or a mesh, or set tls_cert and tls_key instead.
      insecure_http: true
    cluster:
      secret_file: /etc/dsm-secrets/cluster
      # These three form the cluster. Further replicas join it with no change here.
      join:
        - dsm-0.dsm-peers:7402
        - dsm-1.dsm-peers:7402
        - dsm-2.dsm-peers:7402
      expect: 3
    public_url: http://dsm:7400
    log:
      format: json
    realms:
      default:
        clients:
          - id: admin
            secret_file: /etc/dsm-secrets/admin
            scopes: [dsm/admin, dsm/monitor, session/audit, session/invalidate, session/list, session/read]
          - id: prometheus
            secret_file: /etc/dsm-secrets/prometheus
            scopes: [dsm/monitor]
