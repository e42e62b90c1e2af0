#!/usr/bin/env bash
# Builds the container image.
#   DSM_IMAGE  its name; default: dsm:local
#   VERSION    default: git describe
#   CA_BUNDLE  the PEM roots that it trusts; default: this machine's
set -euo pipefail
cd "$(dirname "$0")/.."
. deploy/lib.sh

system_roots() {
  for file in /etc/ssl/certs/ca-certificates.crt /etc/pki/tls/certs/ca-bundle.crt /etc/ssl/cert.pem; do
    if [[ -f $file ]]; then
      echo "$file"
      return
    fi
  done
  fail "found no CA roots: install ca-certificates, or set CA_BUNDLE to a PEM file"
}

image=${DSM_IMAGE:-dsm:local}
roots=${CA_BUNDLE:-$(system_roots)}
arch=$(docker version --format '{{.Server.Arch}}') || fail "building the image needs a running Docker engine"

context=$(mktemp -d)
trap 'rm -rf "$context"' EXIT
build_static linux "$arch" "$context/dsm"
chmod 755 "$context/dsm"
install -m 644 "$roots" "$context/ca-certificates.crt"
install -m 644 deploy/Dockerfile "$context/Dockerfile"
mkdir "$context/data"

docker build --quiet --build-arg "VERSION=$version" --tag "$image" "$context" >/dev/null
echo "built $image ($version)"
