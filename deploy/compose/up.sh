#!/usr/bin/env bash
# Builds the image, starts three nodes and waits until all of them serve.
#   DSM_PORT_A, DSM_PORT_B, DSM_PORT_C  default: 7400, 7410, 7420
#   DSM_REDIS_PORT_A, _B, _C            the store's; default: 7403, 7413, 7423
#   DSM_MEMORY                          each container's memory limit, such as 512m; default: none
#   DSM_SECRETS                         an absolute path; default: secrets, beside this script
set -euo pipefail
cd "$(dirname "$0")"

# Secrets are made once: the volumes are of no use without them. The directory
# keeps the host's other users out, while the containers' user can read the files.
secrets=${DSM_SECRETS:-$PWD/secrets}
install -d -m 700 "$secrets"
for name in cluster admin prometheus; do
  [[ -s $secrets/$name ]] || od -An -N32 -tx1 /dev/urandom | tr -d ' \n' >"$secrets/$name"
  chmod 644 "$secrets/$name"
done
chmod a+r dsm.yaml

../image.sh
./compose.sh up --detach

deadline=$((SECONDS + 90))
for container in $(./compose.sh ps -q); do
  until docker exec "$container" dsm health >/dev/null 2>&1; do
    if ((SECONDS > deadline)); then
      ./compose.sh logs --tail 20 >&2
      echo "the cluster is not ready after 90 s; its logs are above" >&2
      exit 1
    fi
    sleep 0.5
  done
done

url=http://127.0.0.1:${DSM_PORT_A:-7400}
cat <<EOF

Three nodes serve on 127.0.0.1, ports ${DSM_PORT_A:-7400}, ${DSM_PORT_B:-7410} and ${DSM_PORT_C:-7420}.
Console: $url/ui/ (client admin; its secret is in $secrets/admin)
Store:   redis://admin:SECRET@127.0.0.1:${DSM_REDIS_PORT_A:-7403}, and ports ${DSM_REDIS_PORT_B:-7413} and ${DSM_REDIS_PORT_C:-7423}

  export DSM_URL=$url DSM_CLIENT_ID=admin DSM_CLIENT_SECRET=\$(cat $(printf %q "$secrets/admin"))
  dsm status
EOF
