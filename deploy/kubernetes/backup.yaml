apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: dsm-backups
  labels:
    app.kubernetes.io/name: dsm-backup
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests: {storage: 20Gi}
---
# Its pods have a name label of their own, or the Services and the disruption
# budget would take them for nodes.
apiVersion: batch/v1
kind: CronJob
metadata:
  name: dsm-backup
  labels:
    app.kubernetes.io/name: dsm-backup
spec:
  schedule: "17 3 * * *"
  timeZone: Etc/UTC
  concurrencyPolicy: Forbid
  jobTemplate:
    spec:
      backoffLimit: 4
      activeDeadlineSeconds: 3600
      template:
        metadata:
          labels:
            app.kubernetes.io/name: dsm-backup
        spec:
          restartPolicy: Never
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 65532
            runAsGroup: 65532
            fsGroup: 65532
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile:
              type: RuntimeDefault
          containers:
            - name: dsm
              image: dsm:local # the same as in statefulset.yaml
              args: [backup, --keep, "14", /backups]
              env:
                - {name: DSM_URL, value: "http://dsm:7400"}
                - {name: DSM_CLIENT_ID, value: admin}
                - {name: DSM_CLIENT_SECRET_FILE, value: /etc/dsm-secrets/admin}
              resources:
                requests: {cpu: 100m, memory: 128Mi}
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities:
                  drop: [ALL]
              volumeMounts:
                - {name: backups, mountPath: /backups}
                - {name: secrets, mountPath: /etc/dsm-secrets, readOnly: true}
          volumes:
            - name: backups
              persistentVolumeClaim: {claimName: dsm-backups}
            - name: secrets
              secret:
                secretName: dsm
                defaultMode: 0440
                items: [{key: admin, path: admin}]
