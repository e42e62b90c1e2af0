# It takes effect only with a network plugin that enforces policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dsm
  labels:
    app.kubernetes.io/name: dsm
spec:
  podSelector:
    matchLabels:
      app.kubernetes.io/name: dsm
  policyTypes: [Ingress]
  ingress:
    # The API, from anywhere: applications, ingresses and Prometheus.
    - ports:
        - {port: api}
    # The store, from this namespace. Add a namespaceSelector for applications in another.
    - from:
        - podSelector: {}
      ports:
        - {port: redis}
    - from:
        - podSelector:
            matchLabels:
              app.kubernetes.io/name: dsm
      ports:
        - {port: cluster}
        - {port: gossip}
        - {port: gossip-udp, protocol: UDP}
