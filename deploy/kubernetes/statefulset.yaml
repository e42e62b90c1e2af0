apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: dsm
  labels:
    app.kubernetes.io/name: dsm
spec:
  replicas: 3
  serviceName: dsm-peers
  # No pod is ready without a quorum, so starting them in order would never end.
  podManagementPolicy: Parallel
  # With Parallel, a rolling update may delete a pod while another is unready, and
  # it ignores the disruption budget. So restart.sh does the rollouts.
  updateStrategy:
    type: OnDelete
    rollingUpdate: null # lets this be applied over a set that has rolling updates
  selector:
    matchLabels:
      app.kubernetes.io/name: dsm
  template:
    metadata:
      labels:
        app.kubernetes.io/name: dsm
    spec:
      automountServiceAccountToken: false
      # Services would otherwise add DSM_* variables, the prefix of the node's settings.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 40
      securityContext:
        runAsNonRoot: true
        runAsUser: 65532
        runAsGroup: 65532
        fsGroup: 65532
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - topologyKey: topology.kubernetes.io/zone
          maxSkew: 1
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: dsm
      affinity:
        podAntiAffinity:
          requiredDuringSchedulingIgnoredDuringExecution:
            - topologyKey: kubernetes.io/hostname
              labelSelector:
                matchLabels:
                  app.kubernetes.io/name: dsm
      containers:
        - name: dsm
          image: dsm:local # replace with the name that you pushed it under
          args: [server, --config, /etc/dsm/dsm.yaml]
          env:
            - name: DSM_NODE_NAME
              valueFrom:
                fieldRef: {fieldPath: metadata.name}
            - name: DSM_NODE_CLUSTER_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            - name: DSM_NODE_GOSSIP_ADVERTISE
              valueFrom:
                fieldRef: {fieldPath: status.podIP}
            # For "kubectl exec dsm-0 -- dsm status" and the like.
            - {name: DSM_CLIENT_ID, value: admin}
            - {name: DSM_CLIENT_SECRET_FILE, value: /etc/dsm-secrets/admin}
          ports:
            - {name: api, containerPort: 7400}
            - {name: cluster, containerPort: 7401}
            - {name: gossip, containerPort: 7402}
            - {name: gossip-udp, containerPort: 7402, protocol: UDP}
            - {name: redis, containerPort: 7403}
          # Five minutes to load a large snapshot.
          startupProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 2
            failureThreshold: 150
          # Not /readyz: a restart does not help a node that lacks a quorum.
          livenessProbe:
            httpGet: {path: /healthz, port: api}
            periodSeconds: 10
            timeoutSeconds: 5
          readinessProbe:
            httpGet: {path: /readyz, port: api}
            periodSeconds: 2
            timeoutSeconds: 2
          # Keep serving until the Service has stopped sending requests here.
          lifecycle:
            preStop:
              sleep: {seconds: 5}
          # The node keeps within the limit. A lower request would invite eviction.
          resources:
            requests: {cpu: 500m, memory: 2Gi}
            limits: {memory: 2Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /var/lib/dsm}
            - {name: config, mountPath: /etc/dsm, readOnly: true}
            - {name: secrets, mountPath: /etc/dsm-secrets, readOnly: true}
      volumes:
        - name: config
          configMap: {name: dsm}
        - name: secrets
          secret: {secretName: dsm, defaultMode: 0440}
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
