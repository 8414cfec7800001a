"""Running notebooks side by side, and publishing each one's results once it has succeeded."""

import contextlib
import itertools
import os
import tempfile
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any, TypeVar

import joblib
from tqdm import tqdm

from scdesign import datasets
from scdesign.basics import environment
from scdesign.display.wording import Wording

from . import RunError, kernel, notebook
from .publish import Finished, collect, lend, publish
from .runs import Folders, Run

MOST_KERNELS = 4  # each takes a few hundred megabytes, and more would find nothing to do
MONTE_CARLOS = 2  # long runs that go on at the same time, and so share the workers
WAKE_SECONDS = 0.2  # on Windows, a wait with no end would not hear Ctrl-C
Result = TypeVar("Result")


def regenerate(
    runs: list[Run], changes: dict[str, dict[str, Any]], out: Path | None, timeout: int
) -> list[Path]:
    """Execute `runs` under their changed parameters, and return the saved notebooks."""
    started = time.monotonic()
    # One change diverts every run, so that the scorecard sees the tables made with it.
    folders = Folders.choose(out, in_place=not any(changes.values()))
    folders.results.mkdir(parents=True, exist_ok=True)
    needy = [run for run in runs if _needs_download(run, changes[run.name])]
    absences = {name: absence_of(name) for name in dict.fromkeys(run.download for run in needy)}
    missed = [run for run in needy if absences[run.download]]
    possible = [run for run in runs if run not in missed or run.fallback]
    kernels, workers = share_cores(possible)
    numbers = itertools.count(1)

    def execute(run: Run, called_off: threading.Event) -> Finished:
        _say(f"[{next(numbers)}/{len(possible)}] {run.name}: {run.exhibits}")
        parameters = changes[run.name]
        place = folders
        if run in missed:
            _say(f"      without the {run.download} file, into {folders.build}")
            parameters = parameters | run.fallback
            place = Folders(folders.build, folders.build)
        unused = sorted(set().union(*changes.values()) - notebook.defaults(run).keys())
        return _run(run, parameters, unused, place, timeout, workers, called_off)

    kernel.warm_up()
    saved = []
    with contextlib.closing(side_by_side(possible, kernels, execute)) as results:
        for finished in results:
            publish(finished)
            saved.append(finished.target)
    print(f"\nFinished in {time.monotonic() - started:.0f} s.")
    if len(missed) < len(runs):
        print(f"Results: {folders.results / 'notebooks'} and {folders.figures}")
    for name, absence in absences.items():
        if absence:
            own = [run for run in missed if run.download == name]
            listed = "".join(f"  {run.name}: {run.exhibits}\n" for run in own)
            print(f"\nNot regenerated, because the {name} file is missing:\n{listed}\n{absence}")
    return saved


def absence_of(name: str) -> str | None:
    """Why a data set cannot be had and what to do about it, or None when it can."""
    try:
        getattr(datasets, name.lower())()
    except datasets.DataUnavailable as error:
        return str(error)
    except ValueError as error:
        raise RunError(str(error)) from None
    return None


def _needs_download(run: Run, changes: dict[str, Any]) -> bool:
    opted_out = bool(run.fallback) and run.fallback.items() <= changes.items()
    return bool(run.download) and not opted_out and not changes.get(run.own_file)


def _run(
    run: Run,
    changes: dict[str, Any],
    unused: list[str],
    folders: Folders,
    timeout: int,
    workers: int,
    called_off: threading.Event,
) -> Finished:
    started = time.monotonic()
    document = notebook.prepare(run, changes)
    original = notebook.authored(run.source_path)
    target = folders.results / "notebooks" / run.path
    with tempfile.TemporaryDirectory(prefix="scdesign-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        # Any other run starts with no exhibits, so that all those that it leaves are its own.
        lent = lend(folders.figures, scratch) if run.reads_figures else {}
        (scratch / "figures").mkdir(exist_ok=True)
        store = Path(os.environ.get("SCDESIGN_STORE") or folders.build / "store")
        variables = kernel.environment(scratch, store, folders.build)
        variables["SCDESIGN_WORKERS"] = str(workers)
        variables["SCDESIGN_FLAGS"] = " ".join(run.flags)
        log = folders.build / "logs" / f"{run.name}.log"
        kernel.execute(document, run.source_path, variables, timeout, log, called_off)
        exhibits = collect(scratch)
    # What it was lent is not new, and may be out of date by now.
    exhibits = {path: content for path, content in exhibits.items() if lent.get(path) != content}
    if target == run.source_path and notebook.authored(target) != original:
        raise RunError(f"{target} was edited while it ran. Your edit is kept: run it again.")
    if unused:
        notebook.add_notice(document, f"This notebook does not use {Wording.listed(unused)}.")
    for notice in notebook.notices(document):
        _say(f"      {run.name}: {notice}")
    _say(f"      {run.name} done in {time.monotonic() - started:.1f} s")
    return Finished(document, target, exhibits, folders)


def _say(line: str) -> None:
    with tqdm.external_write_mode():  # above the progress bars
        print(line, flush=True)


# --- Sharing the cores ---


def share_cores(runs: list[Run]) -> tuple[int, int]:
    """How many notebooks run at once, and how many workers each may start."""
    cores = environment.workers() or joblib.cpu_count()
    if any(run.timed for run in runs):
        return 1, cores
    long_runs = sum(run.long for run in runs)
    sharing = MONTE_CARLOS if long_runs > 1 else 1
    return min(cores, MOST_KERNELS), max(1, cores // sharing)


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
