"""Receives DSM's webhooks and prints each revoked session's id at least once.

Needs PyJWT with cryptography (Debian: python3-jwt; or pip install 'pyjwt[crypto]'),
and DSM_URL, DSM_CLIENT_ID and DSM_CLIENT_SECRET. DSM_ISSUER defaults to DSM_URL.

    python3 receiver.py [PORT]
"""

import json
import os
import sys
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.error import HTTPError
from urllib.parse import urlencode
from urllib.request import Request, urlopen

import jwt

MAX_MESSAGE = 4 << 20
MAX_AGE = 300


class Receiver:
    def __init__(self, url, client_id, secret, issuer):
        self.url, self.client_id, self.secret, self.issuer = url, client_id, secret, issuer
        self.keys = jwt.PyJWKClient(issuer + "/.well-known/jwks.json")
        self.cursor = ""  # every revocation up to here has been handled

    def end_session(self, session_id):
        """Replace this with the application's own logout. Repeats must be harmless."""
        print("revoked", json.dumps(session_id), flush=True)

    def call(self, method, path, body=None):
        grant = {"grant_type": "client_credentials", "client_id": self.client_id, "client_secret": self.secret}
        with urlopen(self.url + "/oauth/token", urlencode(grant).encode(), timeout=10) as answer:
            headers = {"Authorization": "Bearer " + json.load(answer)["access_token"]}
        data = body and json.dumps(body).encode()
        with urlopen(Request(self.url + path, data, headers, method=method), timeout=10) as answer:
            return json.load(answer)

    def apply(self, batch):
        for event in batch["sessions"]:
            self.end_session(event["id"])
        self.cursor = max(self.cursor, batch["cursor"])

    def read_feed(self):
        more = True
        while more:
            try:
                page = self.call("GET", "/expiry/?" + urlencode({"after": self.cursor}))
            except HTTPError as error:
                if error.code != 409 or not self.cursor:
                    raise
                self.cursor = ""  # the cluster was restored: start again
                continue
            self.apply(page)
            more = page["more"]

    def subscribe(self, hook_url):
        self.read_feed()
        self.call("PUT", "/subscriptions/python-receiver", {"url": hook_url, "after": self.cursor})

    def receive(self, message):
        if jwt.get_unverified_header(message).get("typ") != "dsm-events+jwt":
            raise jwt.InvalidTokenError("wrong type")
        claims = jwt.decode(
            message,
            self.keys.get_signing_key_from_jwt(message).key,
            algorithms=["ES256"],
            issuer=self.issuer,
            audience=self.client_id,
            leeway=60,
            options={"require": ["iat", "after", "cursor", "sessions", "states"]},
        )
        if time.time() - claims["iat"] > MAX_AGE:
            raise jwt.InvalidTokenError("too old")
        if claims["states"] != ["revoked"]:
            raise jwt.InvalidTokenError("from another subscription")
        if claims["after"] > self.cursor:
            self.read_feed()  # a gap; the feed holds this message's events too
        else:
            self.apply(claims)


class Handler(BaseHTTPRequestHandler):
    timeout = 10

    def do_POST(self):
        try:
            length = int(self.headers.get("Content-Length", 0))
            if not 0 < length <= MAX_MESSAGE:
                raise ValueError("wrong length")
            self.server.receiver.receive(self.rfile.read(length).decode())
            status = 204
        except (jwt.InvalidTokenError, ValueError) as error:
            print("refused:", ascii(error), file=sys.stderr)
            status = 400
        except (jwt.PyJWKClientError, OSError) as error:
            print("try again:", ascii(error), file=sys.stderr)
            status = 503
        self.send_response(status)
        self.end_headers()

    def log_request(self, *_):
        pass


def main():
    try:
        url, client_id, secret = (os.environ["DSM_" + name] for name in ("URL", "CLIENT_ID", "CLIENT_SECRET"))
    except KeyError as name:
        sys.exit(f"set {name}, as printed by 'dsm dev'")
    server = HTTPServer(("127.0.0.1", int(sys.argv[1]) if len(sys.argv) > 1 else 8083), Handler)
    server.receiver = Receiver(url, client_id, secret, os.environ.get("DSM_ISSUER", url))
    hook_url = f"http://127.0.0.1:{server.server_port}/"
    server.receiver.subscribe(hook_url)
    print("listening at", hook_url, flush=True)
    server.serve_forever()


if __name__ == "__main__":
    main()
