"""What the package learns from its surroundings: variables, the output and the memory."""

import os
import sys
from typing import TextIO

# Python cannot ask Windows. There, a generous guess does no harm: a request for more memory than
# there is raises MemoryError, where other systems would grant it and later kill the process.
WINDOWS_MEMORY = 128e9


def quiet() -> bool:
    """Whether progress reports are turned off."""
    return os.environ.get("SCDESIGN_PROGRESS") == "0"


def bars_hidden() -> bool:
    """Whether to draw no progress bar. Only a terminal or a notebook can redraw one in place."""
    return quiet() or not (_in_terminal() or _in_notebook())


def bar_stream() -> TextIO:
    """Where to draw a progress bar. A notebook shows the error stream in a red box."""
    return sys.stdout if _in_notebook() else sys.stderr


def offline() -> bool:
    """Whether downloads are forbidden."""
    return os.environ.get("SCDESIGN_OFFLINE", "") not in ("", "0")


def workers() -> int | None:
    """How many processes to use, if the user has said."""
    given = os.environ.get("SCDESIGN_WORKERS")
    if not given:
        return None
    if not given.strip().isdecimal() or int(given) < 1:
        raise ValueError(f"SCDESIGN_WORKERS is {given!r}. Give a whole number, 1 or more.")
    return int(given)


def memory() -> float:
    """The computer's memory, in bytes."""
    if sys.platform == "win32":
        return WINDOWS_MEMORY
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _in_terminal() -> bool:
    return hasattr(sys.stderr, "isatty") and sys.stderr.isatty()


def _in_notebook() -> bool:
    streams = sys.modules.get("ipykernel.iostream")  # a kernel has loaded it already
    return streams is not None and isinstance(sys.stderr, streams.OutStream)
