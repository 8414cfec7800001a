"""Running notebooks, and publishing each one's results once it has succeeded."""

import contextlib
import itertools
import os
import tempfile
import threading
import time
from pathlib import Path
from typing import Any

from tqdm import tqdm

from scdesign import datasets

from . import RunError, kernel, notebook
from .publish import Finished, collect, publish, seed
from .runs import Folders, Run
from .schedule import share_cores, side_by_side


def regenerate(
    runs: list[Run], changes: dict[str, dict[str, Any]], out: Path | None, timeout: int
) -> list[Path]:
    """Execute `runs` under their changed parameters, and return the saved notebooks."""
    started = time.monotonic()
    # One change diverts every run, so that the scorecard sees the tables made with it.
    folders = Folders.choose(out, in_place=not any(changes.values()))
    folders.results.mkdir(parents=True, exist_ok=True)
    needy = [run for run in runs if _needs_walmart(run, changes[run.name])]
    absence = walmart_absence() if needy else None
    missed = needy if absence else []
    possible = [run for run in runs if run not in missed or run.fallback]
    shares = share_cores(possible)
    numbers = itertools.count(1)

    def execute(run: Run, called_off: threading.Event) -> Finished:
        _say(f"[{next(numbers)}/{len(possible)}] {run.name}: {run.exhibits}")
        parameters = changes[run.name]
        place = folders
        if run in missed:
            _say(f"      without the Walmart file, into {folders.build}")
            parameters = parameters | run.fallback
            place = Folders(folders.build, folders.build)
        return _run(run, parameters, place, timeout, shares.workers, called_off)

    kernel.warm_up()
    saved = []
    with contextlib.closing(side_by_side(possible, shares.kernels, execute)) as results:
        for finished in results:
            publish(finished)
            saved.append(finished.target)
    print(f"\nFinished in {time.monotonic() - started:.0f} s.")
    if len(missed) < len(runs):
        print(f"Results: {folders.results / 'notebooks'} and {folders.figures}")
    if missed:
        listed = "".join(f"  {run.name}: {run.exhibits}\n" for run in missed)
        print(f"\nNot regenerated, for want of the Walmart file:\n{listed}\n{absence}")
    return saved


def walmart_absence() -> str | None:
    """Why the Walmart file cannot be had and what to do about it, or None when it can."""
    try:
        datasets.walmart()
    except datasets.DataUnavailable as error:
        return str(error)
    except ValueError as error:
        raise RunError(str(error)) from None
    return None


def _needs_walmart(run: Run, changes: dict[str, Any]) -> bool:
    opted_out = bool(run.fallback) and run.fallback.items() <= changes.items()
    return run.walmart and not opted_out


def _run(
    run: Run,
    changes: dict[str, Any],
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
        (scratch / "figures").mkdir()
        # Any other run starts with no scores, so that all those that it leaves are its own.
        seeded = seed(scratch, folders.figures) if run.reads_scores else b""
        store = Path(os.environ.get("SCDESIGN_STORE") or folders.build / "store")
        variables = kernel.environment(scratch, store, folders.build)
        variables["SCDESIGN_WORKERS"] = str(workers)
        log = folders.build / "logs" / f"{run.name}.log"
        kernel.execute(document, run.source_path, variables, timeout, log, called_off)
        exhibits = collect(scratch)
    if target == run.source_path and notebook.authored(target) != original:
        raise RunError(f"{target} was edited while it ran. Your edit is kept: run it again.")
    _say(f"      {run.name} done in {time.monotonic() - started:.1f} s")
    return Finished(document, target, exhibits, folders, seeded)


def _say(line: str) -> None:
    with tqdm.external_write_mode():  # above the progress bars
        print(line, flush=True)
