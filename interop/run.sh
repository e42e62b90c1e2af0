#!/usr/bin/env bash
# Runs DSM against other people's programs, all on loopback. On Debian it first
# installs those that are missing. Arguments go to `go test`.
set -euo pipefail
cd "$(dirname "$0")"
export PATH="$PATH:/usr/sbin"

./install.sh
go test -count=1 -timeout 10m -v "$@" .
go test -count=1 -timeout 10m -v "$@" ./stores
