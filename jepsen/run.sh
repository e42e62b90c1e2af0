#!/bin/sh
# Fault runs against real binaries; see docs/fault-testing.md.
#
#   jepsen/run.sh           every fault once, and the broken builds that must be caught
#   jepsen/run.sh long      five million operations, with every fault on each log
#   jepsen/run.sh FLAGS...  one run with these flags (-h lists them)
#
# Results go to a new directory under $JEPSEN_OUT, or else under jepsen/runs.
set -eu
cd "$(dirname "$0")/.."

install_missing() {
	missing=
	for need in ip:iproute2 tc:iproute2 nft:nftables nsenter:util-linux mount:mount mkfs.ext4:e2fsprogs; do
		command -v "${need%:*}" >/dev/null || missing="$missing ${need#*:}"
	done
	[ -n "$missing" ] || return 0
	if ! command -v apt-get >/dev/null; then
		echo "some faults will be left out; install:$missing" >&2
		return 0
	fi
	apt-get update -qq
	# shellcheck disable=SC2086 # one word for each package
	DEBIAN_FRONTEND=noninteractive apt-get install -qq -y --no-install-recommends $missing
}
[ "$(id -u)" != 0 ] || install_missing

root=${JEPSEN_OUT:-jepsen/runs}
mkdir -p "$root"
out=$(cd "$root" && pwd)/$(date -u +%Y%m%dT%H%M%S)-$$

bin=$(mktemp -d)
trap 'rm -rf "$bin"' EXIT
trap 'exit 130' INT TERM
go build -tags faults -o "$bin/" ./cmd/dsm ./jepsen
released=$(compat/release.sh binary 549cfb2 faults)

tests() {
	go test -tags jepsen -count 1 -v ./jepsen "$@"
}

if [ "${1-}" = long ]; then
	shift
	echo "progress is in $out/TestLongRun/*.log"
	tests -run TestLongRun -parallel 2 -timeout 0 -args -bin "$bin" -released "$released" -results "$out" -answers 5000000 "$@"
elif [ $# -gt 0 ]; then
	"$bin/jepsen" -dsm "$bin/dsm" -released "$released" -out "$out" "$@"
else
	tests -skip TestLongRun -parallel 3 -timeout 20m -args -bin "$bin" -released "$released" -results "$out"
fi
