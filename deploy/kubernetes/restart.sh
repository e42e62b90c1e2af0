#!/usr/bin/env bash
# Restarts the pods one at a time, which rolls out a new image or config. It works
# in kubectl's current namespace.
#   WAIT  the seconds that each step may take; default: 600
#
# Two things keep a second pod from going down: the cluster must say that it can
# take a failure, and pods are evicted, not deleted, so that Kubernetes itself
# refuses while the disruption budget is spent.
set -euo pipefail
limit=${WAIT:-600}

fail() {
  echo "restart.sh: $*" >&2
  exit 1
}

# retry runs a command until it succeeds. If time runs out, it shows the last output.
retry() {
  local output deadline=$((SECONDS + limit))
  until output=$("$@" 2>&1); do
    if ((SECONDS >= deadline)); then
      echo "$output" >&2
      return 1
    fi
    sleep 1
  done
}

field() { kubectl get "$1" -o "jsonpath={$2}"; }

can_take_a_failure() { kubectl exec "$1" -- dsm status --wait 10s --tolerance 1; }

evict() {
  kubectl create --raw "/api/v1/namespaces/$namespace/pods/$1/eviction" -f - <<<\
    "{\"apiVersion\": \"policy/v1\", \"kind\": \"Eviction\", \"metadata\": {\"name\": \"$1\"}}"
}

# The new pod has the old one's name, so only its uid tells them apart.
replaced_and_ready() {
  local uid
  uid=$(field "pod/$1" .metadata.uid) && [[ $uid != "$2" ]] && kubectl wait --for=condition=Ready "pod/$1" --timeout=10s
}

namespace=$(field statefulset/dsm .metadata.namespace)
replicas=$(field statefulset/dsm .spec.replicas)
for ((i = replicas - 1; i >= 0; i--)); do
  pod=dsm-$i
  retry can_take_a_failure "$pod" || fail "the cluster cannot spare $pod, which was left running"
  uid=$(field "pod/$pod" .metadata.uid)
  retry evict "$pod" || fail "$pod could not be evicted; is another pod unready?"
  retry replaced_and_ready "$pod" "$uid" || fail "$pod is not ready; see 'kubectl logs $pod'. No other pod was touched."
  echo "$pod is back"
done
retry can_take_a_failure dsm-0 || fail "every pod was restarted, but the cluster cannot take a failure"
