"""Putting a finished run's notebook and exhibits in their places."""

import contextlib
import csv
import shutil
import signal
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode

from scdesign.basics.files import folder_lock, write_together

from . import RunError, notebook
from .runs import Folders

SCORECARD = Path("scorecard.csv")
KEY_COLUMNS = 4  # of the scorecard: table, design, parameter and quantity


class Finished(NamedTuple):
    """What a run made, and where it belongs."""

    document: NotebookNode
    target: Path
    exhibits: dict[Path, bytes]  # by their paths below `figures`
    folders: Folders


def lend(figures: Path, scratch: Path) -> dict[Path, bytes]:
    """Copy the exhibits as they stand to `scratch/figures`, for a run to read, and return them."""
    if figures.is_dir():
        with folder_lock(figures):
            shutil.copytree(figures, scratch / "figures", copy_function=shutil.copyfile)
    return collect(scratch)


def collect(scratch: Path) -> dict[Path, bytes]:
    """The exhibits that a run left in `scratch/figures`."""
    staged = scratch / "figures"
    files = filter(Path.is_file, sorted(staged.rglob("*")))
    return {file.relative_to(staged): file.read_bytes() for file in files}


def publish(run: Finished) -> None:
    """Write the exhibits and the notebook: all of them, or else none. Other runs wait meanwhile."""
    files: dict[Path, str | bytes] = {
        run.folders.figures / path: content for path, content in run.exhibits.items()
    }
    files[run.target] = notebook.saved_form(run.document)
    scorecard = run.folders.figures / SCORECARD
    try:
        with folder_lock(run.folders.figures), _uninterrupted():
            if ours := run.exhibits.get(SCORECARD):
                files[scorecard] = join_scorecards(_read(scorecard), ours)
            write_together(files)
    except OSError as error:
        raise RunError(f"{error}\n{_set_aside(run, files)}") from None


def join_scorecards(current: bytes, ours: bytes) -> bytes:
    """The current scorecard, with the tables that a run has scored in place of their old rows."""
    own = _rows(ours)
    scored = {key[0] for key, row in own.items() if _is_scored(row)}
    joined = _rows(current)
    for key, row in own.items():
        if key[0] in scored or key not in joined:
            joined[key] = row
    return b"".join(row + b"\n" for row in joined.values())


def _set_aside(run: Finished, files: dict[Path, str | bytes]) -> str:
    """Keep results that could not be published, and say where they are."""
    unpublished = run.folders.build / "unpublished"
    try:
        unpublished.mkdir(parents=True, exist_ok=True)
        folder = Path(tempfile.mkdtemp(prefix=f"{run.target.stem}-", dir=unpublished))
        write_together(
            {folder / path.relative_to(run.folders.results): files[path] for path in files}
        )
    except OSError:
        return f"Nor could the results of {run.target.name} be kept in {unpublished}."
    return f"The finished results of {run.target.name} are kept in {folder}."


@contextlib.contextmanager
def _uninterrupted() -> Iterator[None]:
    """Put off Ctrl-C and a request to end until the block is over."""
    received: list[int] = []
    handlers = {
        kind: signal.signal(kind, lambda number, _: received.append(number))
        for kind in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for kind, handler in handlers.items():
            signal.signal(kind, handler)
        if received:
            signal.raise_signal(received[0])


def _is_scored(row: bytes) -> bool:
    return not row.endswith(b",,")  # one comma ends a cell that matches, and so has no cause


def _rows(scorecard: bytes) -> dict[tuple[str, ...], bytes]:
    lines = scorecard.splitlines()
    cells = csv.reader(line.decode() for line in lines)
    return {tuple(row[:KEY_COLUMNS]): line for row, line in zip(cells, lines, strict=True)}


def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""
