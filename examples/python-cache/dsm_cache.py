"""A cache of DSM's sessions that admits a revoked one for at most a stated time, whatever fails.

    with Cache(Client(urls, client_id, secret)) as cache:
        state = cache.touch(session_id)  # "active", "revoked", "expired" or "not_found"

It needs the scope session/read, and session/update to touch. The numbers in the
comments are the rules of "Without Go" in docs/relying-parties.md. A cache has
threads, so make one in each process, after any fork.
"""

import logging
import threading
import unicodedata
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass
from urllib.parse import quote, urlencode

from dsm_client import Answer, Client, DSMError, Unavailable, now

ACTIVE, REVOKED, EXPIRED, NOT_FOUND = "active", "revoked", "expired", "not_found"

CLOCK_RATE = 0.98  # of a span on the cluster's clock, this much has surely not passed before it has here
SETTLE_TIME = 60.0  # for less than this, a node may still admit a session that the feed has listed
MAX_BATCH = 1000  # ids in one call of /session-checks

log = logging.getLogger("dsm")


def is_id(text: str) -> bool:
    """Tells whether a session could have this id. One that could not must never be put in a path."""
    if any(unicodedata.category(char) in ("Cc", "Cs") for char in text):
        return False
    return len(text.encode()) <= 256 and text.strip() != "" and text not in (".", "..")


@dataclass
class Entry:
    """A session that a node called valid. Its times are readings of now()."""

    window: float  # of inactivity; 0 if there is none
    until: float = 0  # it may be admitted before this
    touch_by: float = 0  # activity after this is too urgent for the background
    report_at: float = 0  # no report is needed before this


class Cache:
    """Safe to share between threads. Beyond max_sessions it makes more calls, and keeps its bound."""

    def __init__(self, client: Client, max_staleness: float = 5.0, max_sessions: int = 100_000) -> None:
        if not max_staleness >= 0.1 or max_sessions < 1:
            raise ValueError("max_staleness must be at least 0.1 seconds, and max_sessions at least 1")
        self._client, self._bound, self._limit = client, max_staleness * CLOCK_RATE, max_sessions

        self._lock = threading.Lock()  # guards all below
        self._sessions: OrderedDict[str, Entry] = OrderedDict()  # the least recently used first
        self._revoked: OrderedDict[str, float] = OrderedDict()  # when each has settled, oldest first
        self._forgotten = 0.0  # an answer asked for before this may be about a revocation that has left _revoked
        self._unreported: dict[str, Entry] = {}
        self._cursor = ""
        self._history = 0  # counts restores of the cluster
        self._fresh_until = 0.0

        self._closed = threading.Event()
        self._threads = [
            threading.Thread(target=self._repeat, args=task, daemon=True)
            for task in (("following revocations", self._poll, 0), ("reporting activity", self._report, 0.05))
        ]
        for thread in self._threads:
            thread.start()

    def __enter__(self) -> "Cache":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """Stops the threads, and reports the activity that is still waiting."""
        self._closed.set()
        for thread in self._threads:
            thread.join()
        with self._lock:
            self._fresh_until = 0
        try:
            self._report(everything=True)
        except DSMError as error:
            log.warning("closed with activity unreported: %s", error)

    def check(self, session_id: str) -> str:
        """Returns the session's state, or raises DSMError if that cannot be known."""
        return self._recall(session_id, touch=False) or self._ask(session_id, touch=False)

    def touch(self, session_id: str) -> str:
        """Like check, and counts as activity."""
        return self._recall(session_id, touch=True) or self._ask(session_id, touch=True)

    def _recall(self, session_id: str, touch: bool) -> str | None:
        with self._lock:
            if session_id in self._revoked:  # 1
                return REVOKED
            entry, at = self._sessions.get(session_id), now()
            if entry is None or at >= min(entry.until, self._fresh_until):  # 2, 3
                return None
            if touch:  # 5
                if at >= entry.touch_by or len(self._unreported) >= self._limit:
                    return None
                self._unreported[session_id] = entry
            self._sessions.move_to_end(session_id)
            return ACTIVE

    def _ask(self, session_id: str, touch: bool) -> str:
        if not is_id(session_id):
            return NOT_FOUND
        with self._lock:
            # Until the feed has been read, a restore could come between it and the answer unseen.
            history = self._history if self._cursor else None
        answer = self._client.call("POST" if touch else "GET", "/session/" + quote(session_id, safe=""))
        with self._lock:
            if answer.code in (REVOKED, EXPIRED, NOT_FOUND):
                self._sessions.pop(session_id, None)
                return answer.code
            if "DSM-Expires-In" not in answer.require_success().headers:
                raise DSMError("the answer lacks DSM-Expires-In; does a proxy drop it?")
            if session_id in self._revoked:  # 1
                return REVOKED
            if now() >= answer.sent + self._bound:
                raise Unavailable("the cluster takes longer than max_staleness to answer")
            if history == self._history:
                entry = self._sessions.setdefault(session_id, Entry(answer.body["inactivity_window"] or 0))
                self._extend(entry, answer, int(answer.headers["DSM-Expires-In"]), touch)
                if len(self._sessions) > self._limit:
                    self._sessions.popitem(last=False)
            return ACTIVE

    def _extend(self, entry: Entry, answer: Answer, left_ms: int, touched: bool) -> None:
        left = left_ms / 1000 * CLOCK_RATE
        # The feed cannot be relied on to revoke it if the revocation may have come and gone.
        usable = left if answer.sent > self._forgotten else min(left, self._bound)
        entry.until = answer.sent + usable  # 2
        entry.touch_by = answer.sent + left - min(entry.window / 2, 15)
        if touched:
            entry.report_at = answer.sent + min(entry.window / 10 or 30, 30)

    def _poll(self) -> None:
        with self._lock:
            # A proof dates from its request, so it must outlast its own wait and the next one's.
            wait = min(self._bound / 4, 25) if now() < self._fresh_until else 0  # 3
            query = urlencode({"after": self._cursor, "wait": f"{wait:.3f}", "limit": 5000})
        answer = self._client.call("GET", "/expiry/?" + query, wait=wait)
        with self._lock:
            if answer.code == "resync" and self._cursor:  # 4
                self._cursor, self._fresh_until, self._history = "", 0, self._history + 1
                self._sessions.clear()
                self._revoked.clear()
                return
            page = answer.require_success().body
            for event in page["sessions"]:
                self._sessions.pop(event["id"], None)
                self._revoked[event["id"]] = now() + SETTLE_TIME
                self._revoked.move_to_end(event["id"])
            while self._revoked and (len(self._revoked) > self._limit or next(iter(self._revoked.values())) < now()):
                _, self._forgotten = self._revoked.popitem(last=False)
            self._cursor = page["cursor"]
            if not page["more"]:
                self._fresh_until = answer.sent + self._bound  # 3

    def _report(self, everything: bool = False) -> None:
        """Reports the activity that is due. What a failed call leaves waits for another try."""
        with self._lock:
            at = now()
            due = [item for item in self._unreported.items() if everything or item[1].report_at <= at]
            for session_id, _ in due:
                del self._unreported[session_id]  # before the report leaves, so that no later activity is missed
        try:
            while due:
                self._report_batch(due[:MAX_BATCH])
                del due[:MAX_BATCH]
        finally:
            with self._lock:
                self._unreported.update(item for item in due if now() < item[1].until)

    def _report_batch(self, batch: list[tuple[str, Entry]]) -> None:
        body = {"ids": [session_id for session_id, _ in batch], "touch": True}
        answer = self._client.call("POST", "/session-checks", body).require_success()
        with self._lock:
            for (session_id, entry), result in zip(batch, answer.body["sessions"]):
                if self._sessions.get(session_id) is not entry:
                    continue  # it was revoked or evicted meanwhile
                if result["state"] == ACTIVE:
                    self._extend(entry, answer, result["expires_in_ms"], touched=True)
                else:
                    del self._sessions[session_id]

    def _repeat(self, name: str, task: Callable[[], None], interval: float) -> None:
        """Runs a task until the cache is closed, and logs when it starts to fail and when it recovers."""
        backoff = 0.0
        while not self._closed.wait(backoff or interval):
            try:
                task()
            except (DSMError, KeyError, TypeError) as error:  # the last two: an answer that is not DSM's
                if not backoff:
                    log.warning("%s fails, and will be retried: %r", name, error)
                backoff = min(2 * backoff or 0.1, 2)
            else:
                if backoff:
                    log.info("%s works again", name)
                backoff = 0
