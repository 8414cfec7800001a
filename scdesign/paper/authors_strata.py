"""The file that stores the results of the authors' search for strata: `data/authors_strata.csv`.

A row is one search: its `data`, its number of strata `m`, its `seed`, each unit's label as one
digit of `labels`, and the `treated` units, counted from 1 and in the order of the strata.
"""

import csv
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from scdesign.basics.files import data_folder, write_atomically

from .genetic_search import search, strata_of

COLUMNS = ["data", "m", "seed", "labels", "treated"]
SEEDS = range(1, 1001)
COUNTS = {"simulation": range(2, 8), "walmart": range(2, 6)}  # one stratum needs no search
UNITS = {"simulation": 15, "walmart": 45}
Key = tuple[str, int, int]  # data, m and seed


class Stratified(NamedTuple):
    """One search's strata, and the unit drawn from each. Units are positions, counted from 0."""

    labels: list[int]
    treated: list[int]


def shipped() -> dict[Key, Stratified]:
    """The searches that come with the project."""
    return read_strata(data_folder() / "authors_strata.csv")


def replay(
    data: str, seed: int, counts: Sequence[int], distances: np.ndarray
) -> dict[Key, Stratified]:
    """Run one seed's searches afresh."""
    found = search(distances, counts, seed)
    return {(data, m, seed): Stratified(found[m].labels, found[m].treated) for m in counts}


def write_strata(path: Path, searches: Mapping[Key, Stratified]) -> None:
    """Replace the file, with its rows in order."""
    lines = [",".join(COLUMNS)]
    for (data, m, seed), found in sorted(searches.items()):
        labels = "".join(map(str, found.labels))
        treated = " ".join(str(unit + 1) for unit in found.treated)
        lines.append(f"{data},{m},{seed},{labels},{treated}")
    write_atomically(path, "\n".join(lines) + "\n")


def read_strata(path: Path) -> dict[Key, Stratified]:
    """The searches in a file. A row that no search could have given is refused."""
    lines = path.read_text("utf-8-sig", errors="replace").splitlines()
    # Line by line, so that a stray quotation mark spoils only its own.
    header, *rows = [next(csv.reader([line])) for line in lines] or [COLUMNS]
    if header != COLUMNS:
        raise ValueError(
            f"{path} is not a file of strata, whose first line is {','.join(COLUMNS)}. Name "
            "another file."
        )
    searches = {}
    for number, row in enumerate(rows, start=2):
        if not row:
            continue
        try:
            key, found = _parsed(row)
        except (ValueError, LookupError):
            raise ValueError(
                f"Line {number} of {path} is damaged, as happens when a spreadsheet takes the "
                "labels for a number. Restore the file, or delete that line and run the command "
                "`strata` on the file."
            ) from None
        searches[key] = found
    return searches


def _parsed(row: list[str]) -> tuple[Key, Stratified]:
    data, m, seed, labels, treated = row
    is_known = int(m) in COUNTS[data] and int(seed) in SEEDS
    if not (is_known and re.fullmatch(f"[1-{int(m)}]{{{UNITS[data]}}}", labels)):
        raise ValueError(row)
    found = Stratified(list(map(int, labels)), [int(unit) - 1 for unit in treated.split()])
    for unit, members in zip(found.treated, strata_of(found.labels), strict=True):
        if unit not in members or len(members) < 2:
            raise ValueError(row)
    return (data, int(m), int(seed)), found
