"""Reads lines of "check ID" or "touch ID", and prints what a cache says of each session.

It takes DSM_URL, DSM_CLIENT_ID and DSM_CLIENT_SECRET from the environment, as "dsm dev" prints them.
"""

import argparse
import logging
import os
import sys

from dsm_cache import Cache
from dsm_client import Client, DSMError, Unavailable


def answer(cache: Cache, line: str) -> str:
    verb, _, session_id = line.removeprefix("\ufeff").rstrip("\r\n").partition(" ")
    if verb not in ("check", "touch"):
        return 'error: write "check ID" or "touch ID"'
    try:
        return cache.touch(session_id) if verb == "touch" else cache.check(session_id)
    except Unavailable:
        return "unavailable"
    except DSMError as error:
        return f"error: {error}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--max-staleness", type=float, default=5.0, metavar="SECONDS", help="default: 5")
    parser.add_argument("--max-sessions", type=int, default=100_000, metavar="N", help="default: 100000")
    options = parser.parse_args()
    logging.basicConfig(level=logging.INFO)
    try:
        client = Client(os.environ["DSM_URL"].split(","), os.environ["DSM_CLIENT_ID"], os.environ["DSM_CLIENT_SECRET"])
        cache = Cache(client, options.max_staleness, options.max_sessions)
    except KeyError as name:
        sys.exit(f'{name} is not set; paste the export lines that "dsm dev" prints')
    except ValueError as error:
        sys.exit(str(error))
    with cache:
        for line in sys.stdin:
            print(answer(cache, line), flush=True)


if __name__ == "__main__":
    main()
