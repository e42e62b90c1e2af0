#!/usr/bin/env bash
# Runs Compose on this cluster, whichever of its two forms is installed:
#   deploy/compose/compose.sh logs a
set -euo pipefail

compose=(docker compose)
docker compose version >/dev/null 2>&1 || compose=(docker-compose)
exec "${compose[@]}" --project-name "${COMPOSE_PROJECT_NAME:-dsm}" --file "$(dirname "$0")/compose.yaml" "$@"
