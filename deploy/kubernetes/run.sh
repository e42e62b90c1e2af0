#!/usr/bin/env bash
# Runs one dsm command in a pod of its own, on the volume of a stopped node or on
# the backups. The image has no shell, and a stopped node no pod to exec into.
#   run.sh dsm-1 inspect
#   run.sh backups restore /backups/FILE
# It works in kubectl's current namespace, with the image that statefulset.yaml names.
set -euo pipefail

fail() {
  echo "run.sh: $*" >&2
  exit 1
}

(($# >= 2)) || fail "usage: run.sh dsm-N|backups COMMAND [ARGUMENT...]"
target=$1
shift
if [[ $target == backups ]]; then
  claim=dsm-backups mount=/backups
elif [[ $target =~ ^dsm-[0-9]+$ ]]; then
  claim=data-$target mount=/var/lib/dsm
  running=$(kubectl get "pod/$target" --ignore-not-found -o name)
  [[ -z $running ]] || fail "pod $target still exists; stop it first"
else
  fail "'$target' is neither a node, such as dsm-1, nor 'backups'"
fi
kubectl get "pvc/$claim" -o name >/dev/null # a pod would wait for a missing claim for ever
image=$(awk '$1 == "image:" { print $2; exit }' "$(dirname "$0")/statefulset.yaml")

# In YAML's single quotes only the quote is special. Kubernetes then expands $(NAME), but not $$.
quote="'" args=
for arg; do
  arg=${arg//$quote/$quote$quote}
  args+="'${arg//\$/\$\$}', "
done

pod=dsm-run-$target
kubectl create -f - >/dev/null <<END
apiVersion: v1
kind: Pod
metadata:
  name: $pod
  labels:
    app.kubernetes.io/name: dsm-run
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
    seccompProfile: {type: RuntimeDefault}
  containers:
    - name: dsm
      image: $image
      args: [${args%, }]
      env:
        - {name: DSM_CONFIG, value: /etc/dsm/dsm.yaml}
        - {name: DSM_NODE_NAME, value: $target}
        - name: DSM_NODE_CLUSTER_ADVERTISE
          valueFrom: {fieldRef: {fieldPath: status.podIP}}
        - name: DSM_NODE_GOSSIP_ADVERTISE
          valueFrom: {fieldRef: {fieldPath: status.podIP}}
        - {name: DSM_URL, value: "http://dsm:7400"}
        - {name: DSM_CLIENT_ID, value: admin}
        - {name: DSM_CLIENT_SECRET_FILE, value: /etc/dsm-secrets/admin}
      # Recovery loads all the data, as a node does.
      resources:
        requests: {cpu: 500m, memory: 2Gi}
        limits: {memory: 2Gi}
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities: {drop: [ALL]}
      volumeMounts:
        - {name: target, mountPath: $mount}
        - {name: config, mountPath: /etc/dsm, readOnly: true}
        - {name: secrets, mountPath: /etc/dsm-secrets, readOnly: true}
  volumes:
    - name: target
      persistentVolumeClaim: {claimName: $claim}
    - name: config
      configMap: {name: dsm}
    - name: secrets
      secret: {secretName: dsm, defaultMode: 0440}
END

# If this script is interrupted the pod goes on, since a recovery should not be cut short.
echo "Waiting for pod $pod; 'kubectl describe pod $pod' says what holds it up." >&2
while
  phase=$(kubectl get "pod/$pod" -o 'jsonpath={.status.phase}') || fail "lost sight of pod $pod; read its log, then delete it"
  [[ $phase != Succeeded && $phase != Failed ]]
do sleep 1; done
kubectl logs "$pod"
kubectl delete "pod/$pod" >/dev/null
[[ $phase == Succeeded ]]
