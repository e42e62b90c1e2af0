# Applications call this one. It leads only to nodes that hold a read lease.
apiVersion: v1
kind: Service
metadata:
  name: dsm
  labels:
    app.kubernetes.io/name: dsm
spec:
  selector:
    app.kubernetes.io/name: dsm
  ports:
    - {name: api, port: 7400, targetPort: api}
    - {name: redis, port: 7403, targetPort: redis}
---
# Nodes find each other through this one. None is ready until they have, so it
# must publish the unready.
apiVersion: v1
kind: Service
metadata:
  name: dsm-peers
  labels:
    app.kubernetes.io/name: dsm
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/name: dsm
  ports:
    - {name: api, port: 7400, targetPort: api}
    - {name: cluster, port: 7401, targetPort: cluster}
    - {name: gossip, port: 7402, targetPort: gossip}
    - {name: gossip-udp, port: 7402, targetPort: gossip-udp, protocol: UDP}
    - {name: redis, port: 7403, targetPort: redis}
