"""Rationing a search: by counted work, which is repeatable, and by the clock, which is not.

A meter is a small array that the kernels share with Python. They add up their work in it,
and every choice to go on or give up rests on that count. The clock and
Ctrl-C can only raise the stop flag.
"""

import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

import numpy as np
from tqdm import tqdm

from scdesign.basics.switches import quiet

from .compiler import kernel

USED, LIMIT, STOP, PROVED = range(4)
SECOND = 6e8  # about the work that one core does in a second
QUIET_SECONDS = 2
Result = TypeVar("Result")


def new_meter() -> np.ndarray:
    """A meter with nothing used and no limit."""
    return np.array([0.0, np.inf, 0.0, 0.0])


@kernel
def expired(meter: np.ndarray) -> bool:
    """Whether the kernel should return with what it has."""
    return meter[STOP] != 0 or meter[USED] > meter[LIMIT]


@kernel
def hopeless(meter: np.ndarray, began: float) -> bool:
    """Whether a proof, at its pace since `began`, will miss the limit by far."""
    spent, allowed = meter[USED] - began, meter[LIMIT] - began
    return expired(meter) or (spent > 0.03 * allowed and spent > 2 * allowed * meter[PROVED])


def supervise(task: Callable[[], Result], meter: np.ndarray, deadline: float) -> Result:
    """Run `task` in a thread, while this one minds the deadline, the progress bar and Ctrl-C."""
    outcome: Future[Result] = Future()

    def work() -> None:
        try:
            outcome.set_result(task())
        except BaseException as error:
            outcome.set_exception(error)

    worker = threading.Thread(target=work, daemon=True)
    began, bar = time.monotonic(), None
    try:
        worker.start()
        while (now := time.monotonic()) < deadline:
            if wait([outcome], timeout=min(0.1, deadline - now)).done:
                break
            if now - began > QUIET_SECONDS and not quiet():
                if bar is None:
                    bar = tqdm(total=1, leave=False, bar_format="{desc} |{bar:20}|")
                bar.n = min(1.0, meter[PROVED])
                bar.set_description_str(f"Searching for {now - began:.0f} s, {bar.n:.0%} proved")
    finally:
        meter[STOP] = 1
        if bar is not None:
            bar.close()
    return outcome.result()
