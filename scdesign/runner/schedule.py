"""Running notebooks side by side, each once those that it builds on have finished."""

import os
import threading
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from typing import NamedTuple, TypeVar

import joblib

from .runs import Run

MOST_KERNELS = 4  # each takes a few hundred megabytes, and more would find nothing to do
MONTE_CARLOS = 2  # long runs that go on at the same time, and so share the workers
WAKE_SECONDS = 0.2  # on Windows, a wait with no end would not hear Ctrl-C
Result = TypeVar("Result")


class Shares(NamedTuple):
    """How many notebooks run at once, and how many workers each may start."""

    kernels: int
    workers: int


def share_cores(runs: list[Run]) -> Shares:
    """Divide the cores, or the number of processes that `--workers` allows."""
    cores = int(os.environ.get("SCDESIGN_WORKERS") or joblib.cpu_count())
    if any(run.timed for run in runs):
        return Shares(1, cores)
    long_runs = sum(run.long for run in runs)
    sharing = MONTE_CARLOS if long_runs > 1 else 1
    return Shares(min(cores, MOST_KERNELS), max(1, cores // sharing))


def side_by_side(
    runs: list[Run], kernels: int, execute: Callable[[Run, threading.Event], Result]
) -> Generator[Result, None, None]:
    """Each run's result, as it ends. A run starts only after the caller has had those it needs.

    The event is set when the rest are called off, by an error or by Ctrl-C.
    """
    waiting = sorted(runs, key=lambda run: not run.long)  # so that no long run starts late
    unfinished = {run.name for run in runs}
    running: dict[Future[Result], Run] = {}
    called_off = threading.Event()
    with ThreadPoolExecutor(kernels) as pool:
        try:
            while unfinished:
                ready = [run for run in waiting if unfinished.isdisjoint(run.after)]
                for run in ready[: kernels - len(running)]:
                    waiting.remove(run)
                    running[pool.submit(execute, run, called_off)] = run
                for future in wait(running, WAKE_SECONDS, FIRST_COMPLETED).done:
                    yield future.result()
                    unfinished.remove(running.pop(future).name)
        finally:
            called_off.set()
