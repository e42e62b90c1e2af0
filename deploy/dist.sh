#!/usr/bin/env bash
# Builds static release archives and their checksums.
#   VERSION    default: git describe
#   PLATFORMS  default: linux/amd64 linux/arm64 darwin/amd64 darwin/arm64
#   DIST       where they go; default: dist
set -euo pipefail
cd "$(dirname "$0")/.."
. deploy/lib.sh

dist=${DIST:-dist}
stage=$(mktemp -d)
trap 'rm -rf "$stage"' EXIT
mkdir -p "$dist"

archives=()
for platform in ${PLATFORMS:-linux/amd64 linux/arm64 darwin/amd64 darwin/arm64}; do
  [[ $platform == ?*/?* ]] || fail "PLATFORMS holds '$platform'; want OS/ARCH, such as linux/amd64"
  name=dsm_${version#v}_${platform/\//_}
  mkdir -p "$stage/$name"/{deploy,interop}
  build_static "${platform%/*}" "${platform#*/}" "$stage/$name/dsm"
  cp -R LICENSE README.md docs examples "$stage/$name"
  cp -R deploy/{gateways,grafana,kubernetes,prometheus,systemd} "$stage/$name/deploy"
  cp -R interop/stores "$stage/$name/interop" # the applications that docs/redis.md quotes
  tar -czf "$dist/$name.tar.gz" -C "$stage" "$name"
  archives+=("$name.tar.gz")
done

sha256=(sha256sum)
command -v sha256sum >/dev/null || sha256=(shasum -a 256)
cd "$dist"
"${sha256[@]}" "${archives[@]}" | tee SHA256SUMS
