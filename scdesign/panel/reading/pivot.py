"""From labelled cells to a complete table of units by periods."""

import re
import unicodedata
from collections.abc import Hashable
from difflib import SequenceMatcher

import numpy as np
import pandas as pd

from scdesign.basics.advice import setting
from scdesign.basics.checks import warn
from scdesign.basics.labels import listing, quote, show
from scdesign.warnings import ReadingWarning

from .labels import MOST_NAMED, as_labels, as_text, calendar_code, more
from .table import Table

REPEATED = ("error", "drop", "sum", "mean")
# It must fit 64 bits, and read back as it was written: 007 stays text.
_WHOLE_NUMBER = re.compile("0|-?[1-9][0-9]{0,17}")

_DROPS = ("drop_units", "drop_periods")
MISSING = ("error", *_DROPS, "fill_zero", "fill_previous")
_SPELLINGS_TRIED = 20  # of the units with the most gaps: each is compared with every other
_LEAST_LIKENESS = 0.7  # Turkey and Türkiye have 0.77, North and South 0.6


def read_units(labels: list[str]) -> tuple[pd.Index, np.ndarray]:
    """The units in natural order, 2 before 10, and the place of each label among them."""
    if all(_WHOLE_NUMBER.fullmatch(label) for label in labels):
        places, numbers = pd.factorize(pd.Index([int(label) for label in labels]), sort=True)
        return numbers, places
    units = pd.Index(sorted(labels, key=_natural))
    if (alike := units.str.casefold().duplicated(keep=False)).any():
        warn(
            f"{listing(units[alike])} differ only in letter case. They are kept as separate units.",
            ReadingWarning,
        )
    return units, units.get_indexer(labels)


def _natural(label: str) -> tuple[list[str | int], str]:
    parts = re.split("([0-9]{1,30})", label.casefold())
    return [int(part) if i % 2 else part for i, part in enumerate(parts)], label


def combine(
    table: Table, slots: np.ndarray, values: np.ndarray, size: int, repeated: str, missing: str
) -> np.ndarray:
    """A value for each slot, that is each pair of unit and period. NaN where there is none."""
    grid = np.full(size, np.nan)
    grid[slots] = values
    counts = np.bincount(slots, minlength=size)
    if counts.max() == 1:
        return grid

    is_part = counts[slots] > 1
    sharing = np.flatnonzero(slots == slots[is_part.argmax()])
    pair = f"{_cell(table, sharing[0])} and {_cell(table, sharing[-1])}"
    found = f"{pair} are for the same unit and period{more((counts > 1).sum())}."
    differs = ~np.isclose(values, grid[slots], rtol=0, atol=0, equal_nan=True)
    if repeated == "error":
        raise ValueError(f"{found} {_advice_on_repeats(table, are_copies=not differs.any())}")
    if repeated == "drop":
        if differs.any():
            raise ValueError(
                f"{_cell(table, int(differs.argmax()))} is repeated with another value, so it is "
                f"no copy to drop. {_advice_on_repeats(table, are_copies=False)}"
            )
        warn(f"{found} Dropped the copies.", ReadingWarning)
        return grid

    warn(f"{found} Took the {repeated} of each such set.", ReadingWarning)
    combined = _of_parts(slots, values, size, repeated)
    _report_empty_parts(table, np.isnan(values) & ~np.isnan(combined[slots]), repeated, missing)
    return combined


def add_up(
    table: Table,
    slots: np.ndarray,
    moments: np.ndarray,
    values: np.ndarray,
    size: int,
    repeated: str,
    missing: str,
) -> np.ndarray:
    """The sum in each slot. `repeated` concerns the cells of one slot that share a moment too."""
    pairs, distinct = pd.factorize(slots * (moments.max() + 1) + moments)
    if repeated in ("drop", "mean"):
        parts = combine(table, pairs, values, len(distinct), repeated, missing)
    else:
        parts = _of_parts(pairs, values, len(distinct), "sum")
    if repeated == "error":
        _warn_of_copies(table, pairs, values)
    sums = _of_parts(distinct // (moments.max() + 1), parts, size, "sum")
    _report_empty_parts(table, np.isnan(values) & ~np.isnan(sums[slots]), "sum", missing)
    return sums


def _warn_of_copies(table: Table, pairs: np.ndarray, values: np.ndarray) -> None:
    """Two orders may share a moment. If all that do are equal, two exports probably overlap."""
    cells = pd.DataFrame({"pair": pairs, "value": values})
    is_repeat = cells.duplicated("pair").to_numpy()
    if is_repeat.any() and cells.duplicated().sum() == is_repeat.sum():
        warn(
            f"{_cell(table, int(is_repeat.argmax()))} repeats an earlier row"
            f"{more(is_repeat.sum())}. Each was added. If they are copies, set "
            f"{setting('repeated', 'drop')}.",
            ReadingWarning,
        )


def _advice_on_repeats(table: Table, are_copies: bool) -> str:
    layout = table.layout
    if layout.outcome is not None:
        named = {as_text(name).casefold() for name in layout.names}
        others = [name for name in table.header if name.casefold() not in named]
        codes = {calendar_code(as_text(name)) for name in layout.time_columns} - {None}
        finer = [name for name in others if calendar_code(name) not in {None, *codes}]
        if codes and finer and "%d" not in codes:
            time = [*layout.time_columns, finer[0]]
            return (
                f"If the column {finer[0]!r} tells them apart, set {setting('time', time)}. To "
                f"merge them instead, set {setting('repeated')} to 'sum' or 'mean'."
            )
    if are_copies:
        return (
            f"All are exact copies. Set {setting('repeated', 'drop')}, or "
            f"{setting('repeated', 'sum')} if each counts."
        )
    return (
        f"If they are parts of one value, set {setting('repeated')} to 'sum' or 'mean'. If not, "
        "remove one."
    )


def _of_parts(slots: np.ndarray, values: np.ndarray, size: int, repeated: str) -> np.ndarray:
    """The sum or the mean of the numbers in each slot, and NaN if it has none."""
    known = ~np.isnan(values)
    counts = np.bincount(slots[known], minlength=size)
    sums = np.where(counts > 0, np.bincount(slots[known], values[known], minlength=size), np.nan)
    return sums if repeated == "sum" else sums / np.maximum(counts, 1)


def _report_empty_parts(table: Table, empty: np.ndarray, repeated: str, missing: str) -> None:
    if not empty.any():
        return
    word = _first_word(table, empty)
    if word is not None and missing == "error":
        raise ValueError(
            f"{_cell(table, word)} is not a number, but is part of a {repeated}. Correct it, or "
            f"set {setting('missing', 'drop_units')} or any other choice, to take the {repeated} "
            "of the rest."
        )
    place = table.where(int(empty.argmax()))
    warn(
        f"A part has no number ({place}){more(empty.sum())}. Took the {repeated} of the rest.",
        ReadingWarning,
    )


def _cell(table: Table, cell: int) -> str:
    """A cell's text and place, for a message."""
    return f"{as_text(table.cells.iloc[cell])!r} ({table.where(cell)})"


def _first_word(table: Table, among: np.ndarray) -> int | None:
    """The first of some cells that is not empty."""
    cells = np.flatnonzero(among)
    written = as_labels(table.cells.iloc[cells]) != ""
    return int(cells[written.argmax()]) if written.any() else None


def words_among(table: Table, gaps: np.ndarray) -> str:
    """A sentence on the cells that are there but leave gaps, or nothing if there are none."""
    if not gaps.any():
        return ""
    first = _first_word(table, gaps)
    if first is None:
        return f" A cell is empty ({table.where(int(gaps.argmax()))})."
    words = [word for word in as_labels(table.cells[gaps]).categories if word]
    others = f" Nor is {listing(words[1:])}." if words[1:] else ""
    return f" {_cell(table, first)} is not a number.{others}"


def covariate_by_unit(
    table: Table, name: Hashable, values: np.ndarray, units: pd.Index, kept: pd.Index
) -> pd.Series:
    """The one value of a covariate or weight for each `kept` unit. `units` has each row's unit."""
    unread = table.covariates[name].reset_index(drop=True)[np.isnan(values) & units.isin(kept)]
    for row, cell in unread.drop_duplicates().items():
        if as_text(cell):
            raise ValueError(
                f"{as_text(cell)!r} in the column {name!r} ({table.row(row)}, unit "
                f"{quote(units[row])}) is not a number. Correct it, or code categories as 0 and 1."
            )
    ranges = pd.Series(values, index=units).groupby(level=0).agg(["min", "max"]).reindex(kept)
    if len(empty := kept[ranges["min"].isna()]):
        raise ValueError(f"The column {name!r} is empty for unit {listing(empty)}. Fill it in.")
    varying = ranges[ranges["min"] < ranges["max"]]
    if len(varying):
        low, high = varying.iloc[0]
        raise ValueError(
            f"The column {name!r} varies from {low} to {high} within unit "
            f"{quote(varying.index[0])}{more(len(varying))}. Give each unit one value from before "
            "the experiment, such as its mean over the fitting periods, here or to Panel(...). "
            "A mean over all rows would let the experiment into its own design."
        )
    return ranges["min"]


# --- Missing values, and what to advise about them ---


def complete(outcomes: pd.DataFrame, words: str, missing: str) -> pd.DataFrame:
    """The outcomes with missing values handled. `words` describes the cells that hold text."""
    gaps = outcomes.isna().to_numpy()
    if not gaps.any():
        return outcomes
    found = f"There is no number for {_first(outcomes, gaps)}.{words}"
    twins = _two_spellings(outcomes)
    obstacle = "" if missing == "error" else _obstacle(outcomes, missing)
    if missing == "error" or obstacle:
        raise ValueError(f"{found}{obstacle} {twins or _advice(outcomes)}")
    if twins:
        warn(twins, ReadingWarning)
    if missing == "fill_zero":
        warn(f"{found} Filled {gaps.sum():,} value(s) with zero.", ReadingWarning)
        return outcomes.fillna(0.0)
    if missing == "fill_previous":
        warn(
            f"{found} Filled {gaps.sum():,} value(s) with the unit's previous one.", ReadingWarning
        )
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
    """The outcomes without the empty units, and the empty periods at either end."""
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
        warn(" ".join([why, *reports]), ReadingWarning)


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
            remedies.append(f"{setting('missing', missing)}, {_keeps(_dropped(trimmed, missing))}")
    window = _fullest_window(trimmed)
    if window.size > max(_dropped(trimmed, missing).size for missing in _DROPS):
        ends = window.columns[[0, -1]]
        span = tuple(map(show, ends)) if isinstance(ends, pd.DatetimeIndex) else (*ends.tolist(),)
        remedies.append(
            f"{setting('periods', span)} with {setting('missing', 'drop_units')}, {_keeps(window)}"
        )
    if not _obstacle(outcomes, "fill_previous"):
        remedies.append(
            f"{setting('missing', 'fill_previous')}, which repeats a unit's last number"
        )
    remedies.append(f"{setting('missing', 'fill_zero')}, if a gap means zero")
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
