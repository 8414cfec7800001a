"""Running notebooks in order, and publishing each one's results once it has succeeded."""

import os
import shutil
import signal
import tempfile
import time
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from scdesign import datasets
from scdesign.basics.files import write_atomically

from . import RunError, kernel, notebook
from .runs import Folders, Run

SCORECARD = "scorecard.csv"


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
    kernel.warm_up()
    saved = []
    for number, run in enumerate(runs, start=1):
        print(f"[{number}/{len(runs)}] {run.name}: {run.exhibits}", flush=True)
        if run not in missed:
            saved.append(_run(run, changes[run.name], folders, timeout))
        elif run.fallback:
            print(f"      without the Walmart file, into {folders.build}", flush=True)
            aside = Folders(folders.build, folders.build)
            saved.append(_run(run, changes[run.name] | run.fallback, aside, timeout))
        else:
            print("      skipped: it needs the Walmart file", flush=True)
    print(f"\nFinished in {time.monotonic() - started:.0f} s.")
    if len(missed) < len(runs):
        print(f"Results: {folders.results / 'notebooks'} and {folders.results / 'figures'}")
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


def seed(scratch: Path, figures: Path) -> None:
    """Make `scratch/figures`, holding the scorecard that notebooks merge their rows into."""
    (scratch / "figures").mkdir()
    if (figures / SCORECARD).is_file():
        shutil.copyfile(figures / SCORECARD, scratch / "figures" / SCORECARD)


def _needs_walmart(run: Run, changes: dict[str, Any]) -> bool:
    opted_out = bool(run.fallback) and run.fallback.items() <= changes.items()
    return run.walmart and not opted_out


def _run(run: Run, changes: dict[str, Any], folders: Folders, timeout: int) -> Path:
    started = time.monotonic()
    document = notebook.prepare(run, changes)
    original = run.source_path.read_bytes()
    target = folders.results / "notebooks" / run.path
    with tempfile.TemporaryDirectory(prefix="scdesign-", ignore_cleanup_errors=True) as name:
        scratch = Path(name)
        seed(scratch, folders.results / "figures")
        store = Path(os.environ.get("SCDESIGN_STORE") or folders.build / "store")
        variables = kernel.environment(scratch, store, folders.build)
        log = folders.build / "logs" / f"{run.name}.log"
        kernel.execute(document, run.source_path, variables, timeout, log)
        if target == run.source_path and target.read_bytes() != original:
            raise RunError(f"{target} was edited while it ran. Your edit is kept: run it again.")
        _publish(document, target, scratch / "figures", folders.results / "figures")
    print(f"      done in {time.monotonic() - started:.1f} s", flush=True)
    return target


def _publish(document: NotebookNode, target: Path, staged: Path, figures: Path) -> None:
    # Ctrl-C here would leave a notebook beside another run's figures.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for file in filter(Path.is_file, sorted(staged.rglob("*"))):
            write_atomically(figures / file.relative_to(staged), file.read_bytes())
        notebook.write(document, target)
    finally:
        signal.signal(signal.SIGINT, handler)
