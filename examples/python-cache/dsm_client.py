"""Authenticated calls to a DSM cluster, with failover between its nodes."""

import json
import time
from dataclasses import dataclass
from http.client import HTTPConnection, HTTPException, HTTPMessage, HTTPSConnection
from typing import Any
from urllib.parse import urlencode, urlsplit


class DSMError(Exception):
    """A call failed. That says nothing about a session, so log nobody out for it."""


class Unavailable(DSMError):
    """No node could answer."""


def now() -> float:
    """Reads a clock that cannot be set and, on Linux, runs on through a suspend."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


@dataclass(frozen=True)
class Answer:
    status: int
    headers: HTTPMessage
    body: dict[str, Any]
    sent: float  # by now(), before the request left

    @property
    def code(self) -> str:
        """The API's error code. It is empty for a success, a wrong URL and a proxy's error."""
        return "" if "DSM-Unknown-Path" in self.headers else str(self.body.get("code", ""))

    def require_success(self) -> "Answer":
        if self.status != 200:
            detail = self.body.get("detail") or self.body.get("error_description") or "no detail"
            raise DSMError(f"DSM answered {self.status}: {detail}")
        return self


class Client:
    """Safe to share between threads. Use it only for calls that may be repeated."""

    def __init__(self, urls: list[str], client_id: str, secret: str, timeout: float = 2.0) -> None:
        self._nodes = [urlsplit(url.strip().rstrip("/")) for url in urls]
        if not urls or any(node.scheme not in ("http", "https") or not node.hostname for node in self._nodes):
            raise ValueError(f"give each node's URL, as in https://a.example:7400, not {urls!r}")
        secret = secret.removeprefix("\ufeff").rstrip("\r\n")  # as read from a file
        self._grant = urlencode({"grant_type": "client_credentials", "client_id": client_id, "client_secret": secret})
        self._timeout = timeout
        self._first = 0  # the node that answered last
        self._token = ""

    def call(self, method: str, path: str, body: dict[str, Any] | None = None, wait: float = 0) -> Answer:
        """Returns the first answer that is not a fault of one node. A long poll may be silent for wait."""
        content = None if body is None else json.dumps(body)
        if self._token:
            answer = self._send(method, path, content, self._headers(), wait)
            if answer.status != 401:
                return answer
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        self._token = self._send("POST", "/oauth/token", self._grant, form, 0).require_success().body["access_token"]
        return self._send(method, path, content, self._headers(), wait)

    def _headers(self) -> dict[str, str]:
        # Cache-Control keeps a proxy from answering for a node.
        return {"Authorization": "Bearer " + self._token, "Cache-Control": "no-cache"}

    def _send(self, method: str, path: str, content: str | None, headers: dict[str, str], wait: float) -> Answer:
        first, faults = self._first, []
        for step in range(len(self._nodes)):
            index = (first + step) % len(self._nodes)
            node = self._nodes[index]
            connect = HTTPSConnection if node.scheme == "https" else HTTPConnection
            connection, sent = connect(node.netloc, timeout=self._timeout + wait), now()
            try:
                connection.request(method, node.path + path, content, headers)
                response = connection.getresponse()
                body = json.load(response)
                if response.status < 500 and isinstance(body, dict):
                    self._first = index
                    return Answer(response.status, response.headers, body, sent)
                faults.append(f"{node.netloc} answered {response.status}")
            except (OSError, HTTPException, ValueError) as error:
                faults.append(f"{node.netloc}: {error!r}")
            finally:
                connection.close()
        raise Unavailable("; ".join(faults))
