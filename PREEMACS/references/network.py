"""Whether the network may be used, and whether a server is there."""

import os
import threading
from contextlib import suppress

OFFLINE = "PREEMACS_OFFLINE"
ANSWER_SECONDS, STALL_SECONDS = 4.0, 15.0


def is_forbidden() -> bool:
    """Return whether the user has ruled out the network."""
    return os.environ.get(OFFLINE, "0") not in ("", "0")


def answers(url: str) -> bool:
    """Return whether a server answers in time. A thread asks, since no timeout covers DNS look-up."""
    import requests  # a slow import

    answered = threading.Event()

    def ask() -> None:
        with suppress(OSError):
            requests.head(url, timeout=ANSWER_SECONDS)
            answered.set()

    asking = threading.Thread(target=ask, daemon=True)
    asking.start()
    asking.join(ANSWER_SECONDS)
    return answered.is_set()
