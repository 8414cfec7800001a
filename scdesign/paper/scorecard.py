"""The scorecard: every cell of the paper's tables beside ours, for comparison only."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from scdesign.basics.files import data_folder, folder_lock, write_atomically
from scdesign.notebook import figures_folder, project_folder

from .causes import OTHER_SETTINGS, cause_of

KEYS = ["table", "design", "parameter", "quantity"]
OURS = ["replicated", "exact"]
DIGITS = 6  # well beyond the paper's, and short of those that differ between processors
NEAR = (1.5, 3.5)  # units of the last printed digit: off by one, and off by up to three


def published() -> pd.DataFrame:
    """The paper's cells, as the text that it prints."""
    return _read(data_folder() / "published.csv")


def published_2026() -> pd.Series:
    """The cells of Table 2 that are new or recomputed in the paper's 2026 version, second-hand."""
    cells = pd.read_csv(data_folder() / "published_2026.csv", dtype=str, keep_default_na=False)
    return cells.set_index(KEYS[1:])["published"]


def record_scores(
    table: str, replicated: pd.DataFrame, exact: pd.DataFrame, *, as_published: bool = True
) -> pd.DataFrame:
    """Put one table's cells in `scorecard.csv`, keep its other rows, and score the new ones.

    Both tables have a row for each design and parameter, and a column for each quantity. Unless
    they were made `as_published`, their settings are the cause of any difference.
    """
    path = figures_folder() / "scorecard.csv"
    with folder_lock(path.parent):  # notebooks that are run by hand share the file
        card = _with_table(_card(path), table, replicated, exact, as_published)
        write_atomically(path, card.to_csv(lineterminator="\n"))
        return read_scores(path).loc[table]


def _card(path: Path) -> pd.DataFrame:
    """Every published cell, with whatever has been recorded for it."""
    card = published()
    if path.is_file():
        card = card.join(_read(path).filter([*OURS, "cause"]))
    return card.reindex(columns=["published", *OURS, "cause"]).astype(object)


def _with_table(
    card: pd.DataFrame,
    table: str,
    replicated: pd.DataFrame,
    exact: pd.DataFrame,
    as_published: bool,
) -> pd.DataFrame:
    own = card.index.get_level_values("table") == table
    for name, cells in zip(OURS, (replicated, exact), strict=True):
        values = cells.stack().reindex(card.index[own].droplevel("table"))
        card.loc[own, name] = [_as_text(value) for value in values]
    card.loc[own, "cause"] = ""
    for cell in _score(card[own]).query("not match").index:
        card.loc[cell, "cause"] = cause_of(cell) if as_published else OTHER_SETTINGS
    return card


def latest_folder() -> Path:
    """The exhibits of the run under way or, in a notebook opened by hand, those saved beside it."""
    return Path(os.environ.get("SCDESIGN_FIGURES") or project_folder() / "figures")


def latest_scores() -> pd.DataFrame:
    """The scores in that folder."""
    folder = latest_folder()
    if not (folder / "scorecard.csv").is_file():
        raise ValueError(
            "No table has been scored in this folder yet. Run the tables first, or with it: "
            "--only simulation --only randomization --only scorecard."
        )
    return read_scores(folder / "scorecard.csv")


def read_scores(path: Path) -> pd.DataFrame:
    """A scorecard as numbers, without the cells not yet computed.

    `distance` is replicated minus published, in units of the last printed digit, and `match` says
    whether the replicated value rounds to the published one.
    """
    return _score(_read(path))


def _score(card: pd.DataFrame) -> pd.DataFrame:
    scores = card[["published", *OURS]].apply(pd.to_numeric, errors="coerce")
    difference = scores["replicated"] - scores["published"]
    scores["distance"] = (difference * 10.0 ** printed_digits(card)).round(DIGITS)
    scores["match"] = scores["distance"].abs() <= 0.5
    return scores.dropna().assign(cause=card.get("cause", ""))


def printed_digits(card: pd.DataFrame) -> pd.Series:
    """How many decimals each published cell has."""
    return card["published"].str.partition(".")[2].str.len()


def tally(scores: pd.DataFrame) -> pd.Series:
    """How many cells there are, and how many come how close."""
    distance = scores["distance"].abs()
    counts = {"cells": len(scores), "to the digit": scores["match"].sum()}
    return pd.Series(counts | {f"within {x}": (distance <= x).sum() for x in NEAR})


def _as_text(value: float) -> str:
    return "" if np.isnan(value) else f"{round(value, DIGITS):z.{DIGITS}f}"


def _read(path: Path) -> pd.DataFrame:
    return pd.read_csv(path, dtype=str, keep_default_na=False).set_index(KEYS)
