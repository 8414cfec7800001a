"""What becomes of the gaps in a table of units by periods, and what to advise about them."""

import re
import unicodedata
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote, show

from .common import MOST_NAMED, more

_DROPS = ("drop_units", "drop_periods")
MISSING = ("error", *_DROPS, "fill_zero", "fill_previous")
_SPELLINGS_TRIED = 20  # of the units with the most gaps: each is compared with every other
_LEAST_LIKENESS = 0.7  # Turkey and Türkiye have 0.77, North and South 0.6


def complete(outcomes: pd.DataFrame, words: str, missing: str) -> pd.DataFrame:
    """The outcomes without gaps. `words` tells of the cells that hold something else."""
    gaps = outcomes.isna().to_numpy()
    if not gaps.any():
        return outcomes
    found = f"There is no number for {_first(outcomes, gaps)}.{words}"
    twins = _two_spellings(outcomes)
    obstacle = "" if missing == "error" else _obstacle(outcomes, missing)
    if missing == "error" or obstacle:
        raise ValueError(f"{found}{obstacle} {twins or _advice(outcomes)}")
    if twins:
        warn(twins)
    if missing == "fill_zero":
        warn(f"{found} Filled {gaps.sum():,} value(s) with zero.")
        return outcomes.fillna(0.0)
    if missing == "fill_previous":
        warn(f"{found} Filled {gaps.sum():,} value(s) with the unit's previous one.")
        return outcomes.ffill(axis="columns")
    trimmed = _trimmed(outcomes)
    _report_dropped(outcomes, trimmed, "Some units or periods have no number at all.")
    kept = _dropped(trimmed, missing)
    if kept.shape != trimmed.shape:
        first = _first(trimmed, trimmed.isna().to_numpy())
        _report_dropped(trimmed, kept, f"There is no number for {first}.{words}")
    return kept


def _first(outcomes: pd.DataFrame, gaps: np.ndarray) -> str:
    row, column = np.unravel_index(gaps.argmax(), gaps.shape)
    unit = quote(outcomes.index[row])
    period = quote(outcomes.columns[column])
    return f"unit {unit} in period {period}{more(gaps.sum())}"


def _trimmed(outcomes: pd.DataFrame) -> pd.DataFrame:
    """The outcomes less the empty units, and the empty periods at either end."""
    known = outcomes.notna().to_numpy()
    filled = np.flatnonzero(known.any(axis=0))
    if not filled.size:
        return outcomes.iloc[:0]
    return outcomes.iloc[known.any(axis=1), filled[0] : filled[-1] + 1]


def _dropped(outcomes: pd.DataFrame, missing: str) -> pd.DataFrame:
    return outcomes.dropna(axis="index" if missing == "drop_units" else "columns")


def _report_dropped(outcomes: pd.DataFrame, kept: pd.DataFrame, why: str) -> None:
    reports = []
    for kind, before, after in zip(("unit", "period"), outcomes.axes, kept.axes, strict=True):
        if len(dropped := before.difference(after, sort=False)):
            reports.append(f"Dropped {len(dropped):,} {kind}(s): {listing(dropped, MOST_NAMED)}.")
    if reports:
        warn(" ".join([why, *reports]))


def _obstacle(outcomes: pd.DataFrame, missing: str) -> str:
    """Why a choice of `missing` cannot work here, or nothing if it can."""
    if missing == "fill_zero":
        return ""
    if missing == "fill_previous":
        # Filling from later periods could carry the experiment's effect into the design.
        late = outcomes.index[outcomes.iloc[:, 0].isna()]
        return f" Unit {listing(late)} has no earlier one to fill it with." if len(late) else ""
    units, periods = _dropped(_trimmed(outcomes), missing).shape
    if units < 2:
        return " Too few units are complete."
    return " Too few periods are complete." if missing == "drop_periods" and periods < 2 else ""


def _advice(outcomes: pd.DataFrame) -> str:
    """The remedies that would work on this table, and what each would do."""
    remedies = []
    trimmed = _trimmed(outcomes)
    for missing in _DROPS:
        if not _obstacle(outcomes, missing):
            remedies.append(f"missing={missing!r}, {_keeps(_dropped(trimmed, missing))}")
    window = _fullest_window(trimmed)
    if window.size > max(_dropped(trimmed, missing).size for missing in _DROPS):
        ends = window.columns[[0, -1]]
        span = tuple(map(show, ends)) if isinstance(ends, pd.DatetimeIndex) else (*ends.tolist(),)
        remedies.append(f"periods={span!r} with missing='drop_units', {_keeps(window)}")
    if not _obstacle(outcomes, "fill_previous"):
        remedies.append("missing='fill_previous', which repeats a unit's last number")
    remedies.append("missing='fill_zero', if a gap means zero")
    size = f"{len(outcomes):,} units and {outcomes.shape[1]:,} periods"
    return f"The table has {size}. Correct it, or set {'; or '.join(remedies)}."


def _keeps(kept: pd.DataFrame) -> str:
    return f"which keeps {len(kept):,} units and {kept.shape[1]:,} periods"


def _fullest_window(outcomes: pd.DataFrame) -> pd.DataFrame:
    """The largest complete block of two or more units over two or more successive periods."""
    runs = np.zeros(len(outcomes), dtype=int)  # each unit's periods since its last gap
    units = np.arange(1, len(outcomes) + 1)
    most = 0
    window = slice(0, 0)
    for end, known in enumerate(outcomes.notna().to_numpy().T, start=1):
        runs = (runs + 1) * known
        lengths = np.sort(runs)[::-1]
        cells = lengths * units * (lengths > 1) * (units > 1)
        if cells.max(initial=0) > most:
            most = cells.max()
            window = slice(end - lengths[cells.argmax()], end)
    return outcomes.iloc[:, window].dropna()


def _two_spellings(outcomes: pd.DataFrame) -> str:
    """A sentence on two units with like names that never share a period, or nothing."""
    known = outcomes.notna().to_numpy()
    counts = known.sum(axis=1)
    gappy = np.flatnonzero((counts > 0) & (counts < known.shape[1]))
    for one in gappy[counts[gappy].argsort(kind="stable")][:_SPELLINGS_TRIED]:
        apart = gappy[~known[np.ix_(gappy, known[one])].any(axis=1)]
        for other in outcomes.index[apart]:
            if _are_alike(str(outcomes.index[one]), str(other)):
                return (
                    f"{quote(outcomes.index[one])} and {quote(other)} never have a number in the "
                    "same period, and look like two spellings of one unit. If they are, spell it "
                    "in one way in the table."
                )
    return ""


def _are_alike(one: str, other: str) -> bool:
    """Whether two names differ only as spellings do. Store 1 and Store 2 differ by more."""
    numbers = [re.findall("0*([0-9]+)", name) for name in (one, other)]
    if numbers[0] != numbers[1]:
        return False
    short, long = sorted((_letters(one), _letters(other)), key=len)
    remaining = iter(long)
    in_order = all(letter in remaining for letter in short)
    abbreviates = len(short) > 1 and short[0] == long[0] and in_order
    return abbreviates or SequenceMatcher(None, short, long).ratio() >= _LEAST_LIKENESS


def _letters(name: str) -> str:
    """A name without its case, accents, digits, spaces and punctuation."""
    return "".join(filter(str.isalpha, unicodedata.normalize("NFKD", name.casefold())))
