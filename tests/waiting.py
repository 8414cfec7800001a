"""Waiting for another process."""

import time

PATIENCE_SECONDS = 120  # only a hang meets it
LOOK_SECONDS = 0.05


def eventually(condition):
    """Whether `condition()` comes true."""
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not condition() and time.monotonic() < deadline:
        time.sleep(LOOK_SECONDS)
    return bool(condition())
