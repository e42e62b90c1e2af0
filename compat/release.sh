#!/usr/bin/env bash
# Prints the path of a release's source or binary, made from git history and
# kept in the user's cache. Callers must not change what is there.
#   release.sh source COMMIT
#   release.sh binary COMMIT [BUILD_TAGS]
set -euo pipefail
cd "$(dirname "$0")/.."

fail() {
  echo "release.sh: $*" >&2
  exit 1
}

[[ $# -ge 2 && ($1 == source || $1 == binary) ]] || fail "usage: release.sh source|binary COMMIT [BUILD_TAGS]"
wanted=$1 name=$2 tags=${3:-}

shallow=$(git rev-parse --is-shallow-repository 2>/dev/null) ||
  fail "release $name is built from git history, and $PWD is not a git clone"
if ! commit=$(git rev-parse --quiet --verify "$name^{commit}"); then
  [ "$shallow" = false ] || fail "this clone is shallow and lacks release $name; run: git fetch --unshallow"
  fail "the history has no commit $name"
fi

cache=${XDG_CACHE_HOME:-$HOME/.cache}/dsm-test/releases/$commit
source=$cache/source
binary=$cache/dsm${tags:+-$tags}
mkdir -p "$cache"
# Each result is made aside and renamed into place, so that runs may overlap or be interrupted.
stage=$(mktemp -d "$cache/stage.XXXXXX")
trap 'rm -rf "$stage"' EXIT

if [ ! -d "$source" ]; then
  mkdir "$stage/source"
  git archive "$commit" | tar -x -C "$stage/source"
  mv "$stage/source" "$cache" 2>/dev/null || [ -d "$source" ] || fail "cannot write $source"
fi
if [ "$wanted" = source ]; then
  echo "$source"
  exit
fi

if [ ! -x "$binary" ]; then
  (cd "$source" && GOWORK=off go build -buildvcs=false -tags "$tags" -ldflags "-w -X main.version=${commit:0:7}" -o "$stage/dsm" ./cmd/dsm) >&2
  mv "$stage/dsm" "$binary"
fi
echo "$binary"
