# Shared by the scripts in this directory, which run from the repository's root.

version=${VERSION:-$(git describe --tags --always --dirty 2>/dev/null || echo unknown)}

fail() {
  echo "$*" >&2
  exit 1
}

# build_static OS ARCH FILE
build_static() {
  CGO_ENABLED=0 GOOS=$1 GOARCH=$2 \
    go build -trimpath -ldflags "-s -w -X main.version=$version" -o "$3" ./cmd/dsm
}
