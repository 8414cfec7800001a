"""What a user can turn off through environment variables."""

import os


def quiet() -> bool:
    """Whether progress reports are turned off."""
    return os.environ.get("SCDESIGN_PROGRESS") == "0"


def offline() -> bool:
    """Whether downloads are forbidden."""
    return os.environ.get("SCDESIGN_OFFLINE", "") not in ("", "0")
