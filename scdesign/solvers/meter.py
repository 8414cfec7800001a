"""Limiting a search: by counted work, which is repeatable, and by the clock, which is not.

A meter is a small array that the kernels share with Python. They add up their work in it, and
every choice to go on or give up rests on that count. The clock and Ctrl-C can only raise the stop
flag.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from scdesign.basics.environment import bar_stream, bars_hidden

from ._numba import kernel

# A meter's entries: the work done and allowed, the stop flag, the share of the proof done, and,
# once the proof is given up, the lower bound as a share of the best design's value.
USED, LIMIT, STOP, PROVED, BOUND = range(5)

# Work is counted in about the nanoseconds that it takes.
SECOND = 1e9
LOOP = 8.0  # starting a short inner loop
STEP = 1.5  # one turn of a loop that has a branch in it
PRODUCT = 0.25  # one turn of a loop that only multiplies and adds

QUIET_SECONDS = 2  # a shorter search shows no progress bar
REFRESH_SECONDS = 0.1
Result = TypeVar("Result")


def new_meter() -> np.ndarray:
    """A meter with nothing used and no limit."""
    return np.array([0.0, np.inf, 0.0, 0.0, 0.0])


@kernel
def expired(meter: np.ndarray) -> bool:
    """Whether the kernel should return with what it has."""
    return meter[STOP] != 0 or meter[USED] > meter[LIMIT]


def supervise(task: Callable[[], Result], meter: np.ndarray, deadline: float) -> Result:
    """Run `task` in a thread, while this one minds the deadline, the progress bar and Ctrl-C."""
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(task())
        except BaseException as error:
            outcome.set_exception(error)

    began = time.monotonic()
    bar = None
    try:
        threading.Thread(target=work, daemon=True).start()
        while (now := time.monotonic()) < deadline:
            if wait([outcome], timeout=min(REFRESH_SECONDS, deadline - now)).done:
                break
            if now - began > QUIET_SECONDS and not bars_hidden():
                if bar is None:
                    bar = tqdm(
                        total=1, leave=False, file=bar_stream(), bar_format="{desc} |{bar:20}|"
                    )
                _show_progress(bar, meter, now - began, deadline - began)
    finally:
        meter[STOP] = 1
        if bar is not None:
            bar.close()
    return outcome.result()


def _show_progress(bar: tqdm, meter: np.ndarray, seconds: float, allowed: float) -> None:
    """Fill the bar by the share of the proof or of the time, whichever will end the search."""
    if meter[BOUND]:
        bar.n = seconds / allowed
        state = f"no design is below {meter[BOUND]:.0%} of the best so far"
    else:
        bar.n = min(1.0, max(meter[PROVED], seconds / allowed))
        state = f"{meter[PROVED]:.0%} proved"
    bar.set_description_str(f"Searching for {seconds:.0f} s, {state}")
