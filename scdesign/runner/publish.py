"""Putting a finished run's notebook and exhibits in their places."""

import csv
import signal
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode

from scdesign.basics.files import write_atomically

from . import notebook

SCORECARD = "scorecard.csv"
KEY_COLUMNS = 4  # of the scorecard: table, design, parameter and quantity


class Finished(NamedTuple):
    """What a run made, and where it belongs."""

    document: NotebookNode
    target: Path
    exhibits: dict[Path, bytes]  # by their paths below `figures`
    figures: Path
    seeded: bytes  # the scorecard that the run began with


def seed(scratch: Path, figures: Path) -> bytes:
    """Make `scratch/figures`, holding the scorecard that notebooks put their rows in."""
    (scratch / "figures").mkdir()
    scorecard = _read(figures / SCORECARD)
    if scorecard:
        (scratch / "figures" / SCORECARD).write_bytes(scorecard)
    return scorecard


def collect(scratch: Path) -> dict[Path, bytes]:
    """The exhibits that a run left in `scratch/figures`."""
    staged = scratch / "figures"
    files = filter(Path.is_file, sorted(staged.rglob("*")))
    return {file.relative_to(staged): file.read_bytes() for file in files}


def publish(run: Finished) -> None:
    """Write the exhibits, and then the notebook."""
    # Ctrl-C here would leave a notebook beside another run's figures.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        for path, content in run.exhibits.items():
            if path == Path(SCORECARD):
                content = merge_scorecards(run.seeded, content, _read(run.figures / path))
            write_atomically(run.figures / path, content)
        notebook.write(run.document, run.target)
    finally:
        signal.signal(signal.SIGINT, handler)


def merge_scorecards(seeded: bytes, ours: bytes, current: bytes) -> bytes:
    """A run's scorecard, with the rows that other runs have scored since it was seeded."""
    before = _rows(seeded)
    merged = _rows(ours)
    for key, row in _rows(current).items():
        own = merged.get(key)
        unscored = own is None or own.endswith(b",")
        if row != before.get(key) and (unscored or own == before.get(key)):
            merged[key] = row
    return b"".join(row + b"\n" for row in merged.values())


def _rows(scorecard: bytes) -> dict[tuple[str, ...], bytes]:
    lines = scorecard.splitlines()
    cells = csv.reader(line.decode() for line in lines)
    return {tuple(row[:KEY_COLUMNS]): line for row, line in zip(cells, lines, strict=True)}


def _read(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""
