#!/usr/bin/env bash
# Stops the cluster and keeps its sessions. With --volumes it deletes them too.
exec "$(dirname "$0")/compose.sh" down "$@"
