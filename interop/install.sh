#!/usr/bin/env bash
# Installs, on Debian, those of the programs that run.sh needs which are missing.
set -euo pipefail
export PATH="$PATH:/usr/sbin"

missing=()
for program in nginx caddy apache2 chromium; do
  command -v "$program" >/dev/null || missing+=("$program")
done
for program in curl jq openssl python3 flake8 mypy; do command -v "$program" >/dev/null || missing+=("$program"); done
[ -e /usr/lib/apache2/modules/mod_auth_openidc.so ] || missing+=(libapache2-mod-auth-openidc)
command -v node >/dev/null || missing+=(nodejs)
for package in redis-{server,tools} haproxy python3-{django,django-redis,flask-session,redis} php-{cli,redis,laravel-framework} \
  ruby-{redis-rack,webrick} node-redis; do
  dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing+=("$package")
done

if [ ${#missing[@]} -gt 0 ]; then
  if [ "$(id -u)" -ne 0 ] || ! command -v apt-get >/dev/null; then
    echo "interop: install these Debian packages first: ${missing[*]}" >&2
    exit 1
  fi
  # The tests start their own servers, so keep the packages from starting theirs.
  policy=/usr/sbin/policy-rc.d
  if [ ! -e "$policy" ]; then
    trap 'rm -f "$policy"' EXIT
    printf '#!/bin/sh\nexit 101\n' >"$policy"
    chmod +x "$policy"
  fi
  apt-get update -qq
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
fi
