"""The data: outcomes by unit and period, with covariates and population weights."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.labels import ISO_DATE, by_unit, quote, refuse_repeats, show

# numpy's codes for kinds of data.
REAL_KINDS = set("biuf")
UNFIT_KINDS = set("mMc")  # durations, dates and complex numbers


class Panel:
    """A complete table of outcomes, with units as rows and periods as columns.

    A panel never changes: its attributes hand out copies.

    Parameters
    ----------
    outcomes : DataFrame or array
        The columns must be in time order, except that dates are sorted for you. An array is
        labelled 0, 1, 2 and so on.
    covariates : DataFrame or array, optional
        Further predictors, one row for each unit. Labelled rows are matched by label.
    weights : dict, Series or list, optional
        Each unit's share of the population (the paper's f), at any scale. Equal by default.

    Raises
    ------
    ValueError
        If a value is missing or infinite, or a label is repeated.

    Examples
    --------
    >>> panel = Panel([[1, 2, 3], [2, 3, 5]], weights=[3, 1])
    >>> panel
    Panel of 2 units over 3 periods (0 to 2)
    >>> panel.weights.tolist()
    [0.75, 0.25]
    """

    __slots__ = ("_covariates", "_outcomes", "_weights")

    def __init__(self, outcomes: Any, covariates: Any = None, weights: Any = None) -> None:
        self._outcomes = _outcome_table(outcomes)
        units = self._outcomes.index
        self._covariates = _covariate_table(covariates, units)
        self._weights = _shares(weights, units)

    @property
    def outcomes(self) -> pd.DataFrame:
        """DataFrame: The outcomes, units by periods."""
        return self._outcomes.copy()

    @property
    def covariates(self) -> pd.DataFrame:
        """DataFrame: The covariates, units by name. It has no columns when there are none."""
        return self._covariates.copy()

    @property
    def weights(self) -> pd.Series:
        """Series: The population weights, which sum to one."""
        return self._weights.copy()

    @property
    def units(self) -> pd.Index:
        """Index: The labels of the units."""
        return self._outcomes.index.copy()

    @property
    def periods(self) -> pd.Index:
        """Index: The labels of the periods, in time order."""
        return self._outcomes.columns.copy()

    def __repr__(self) -> str:
        units, periods = self._outcomes.shape
        span = f"{show(self.periods[0])} to {show(self.periods[-1])}"
        count = self._covariates.shape[1]
        noun = "covariate" if count == 1 else "covariates"
        extra = f", with {count} {noun}" if count else ""
        return f"Panel of {units} units over {periods} periods ({span}){extra}"


def _outcome_table(outcomes: Any) -> pd.DataFrame:
    if not isinstance(outcomes, pd.DataFrame):
        if np.ndim(outcomes) != 2:
            raise ValueError("outcomes must be a table, with units as rows and periods as columns.")
        outcomes = pd.DataFrame(outcomes)
    if len(outcomes) < 2 or outcomes.shape[1] < 1:
        raise ValueError(
            f"outcomes has {len(outcomes)} unit(s) and {outcomes.shape[1]} period(s). A panel "
            "needs at least two units, one to treat and one to compare, and one period."
        )
    for labels, kind in ((outcomes.index, "unit"), (outcomes.columns, "period")):
        if isinstance(labels, pd.MultiIndex) or labels.hasnans:
            raise ValueError(f"outcomes needs one plain label for every {kind}, and none missing.")
        refuse_repeats(labels, "outcomes", kind)
    if are_dates(outcomes.columns):
        outcomes = outcomes.sort_index(axis="columns")
    return finite(outcomes, "outcomes", "period")


def are_dates(periods: pd.Index) -> bool:
    """Whether the labels are dates, as objects or as text with the year first."""
    if periods.inferred_type == "string":
        return periods.str.fullmatch(ISO_DATE).all()
    return periods.inferred_type in ("datetime64", "datetime", "date", "period")


def _covariate_table(covariates: Any, units: pd.Index) -> pd.DataFrame:
    if isinstance(covariates, Mapping) and any(map(np.ndim, covariates.values())):
        raise ValueError(
            "covariates is a dict of lists, whose keys could be units or names. Give a "
            "DataFrame with the units as its index."
        )
    table = pd.DataFrame(index=units)
    if covariates is not None:
        table = pd.DataFrame(by_unit(covariates, units, "covariates"))
        refuse_repeats(table.columns, "covariates", "column")
    return finite(table, "covariates", "column")


def _shares(weights: Any, units: pd.Index) -> pd.Series:
    if weights is None:
        weights = np.ones(len(units))
    numbers = non_negative(weights, units, "weights")
    if not numbers.any():
        raise ValueError("weights are all zero. Give at least one unit a positive weight.")
    return pd.Series(numbers / numbers.sum(), index=units, name="weight")


def tables_of(panel: Panel) -> tuple[pd.DataFrame, pd.DataFrame, pd.Series]:
    """The outcomes, covariates and weights themselves, for code that only reads them.

    Copying them would take as long as the search for a small design.
    """
    return panel._outcomes, panel._covariates, panel._weights  # noqa: SLF001


def require_panel(panel: Any) -> None:
    """Raise unless `panel` is a Panel."""
    if not isinstance(panel, Panel):
        raise ValueError(
            f"panel is a {type(panel).__name__}, not a Panel. Use read_panel for a file or a long "
            "table, or Panel for a table with units as rows."
        )


# --- Turning a user's tables into numbers ---


def finite(table: pd.DataFrame, argument: str, column_kind: str | None = None) -> pd.DataFrame:
    """A copy of `table` as floats. The first cell that is no finite number is refused by name."""
    kinds = {dtype.kind for dtype in table.dtypes}
    if kinds & UNFIT_KINDS:
        raise ValueError(f"{argument} holds dates or complex numbers. Give real numbers only.")
    numbers = table if kinds <= REAL_KINDS else table.apply(pd.to_numeric, errors="coerce")
    values = np.array(numbers.to_numpy(dtype=float, na_value=np.nan), order="C")
    bad = ~np.isfinite(values)
    if bad.any():
        raise ValueError(
            f"{argument} has {_first_bad_cell(table, bad, column_kind)}. "
            "Every entry must be a finite number: correct it, or leave the unit out."
        )
    return pd.DataFrame(values, index=table.index.copy(), columns=table.columns.copy(), copy=False)


def non_negative(values: Any, units: pd.Index, argument: str) -> np.ndarray:
    """One finite number, zero or more, for each unit."""
    table = finite(pd.DataFrame(by_unit(values, units, argument)), argument)
    if table.shape[1] != 1:
        raise ValueError(f"{argument} has {table.shape[1]} columns. Give one number for each unit.")
    numbers = table.to_numpy()[:, 0]
    if numbers.min() < 0:
        raise ValueError(
            f"{argument} is negative ({numbers.min():g}) for unit "
            f"{quote(units[numbers.argmin()])}. Give zero or more."
        )
    return numbers


def _first_bad_cell(table: pd.DataFrame, bad: np.ndarray, column_kind: str | None) -> str:
    row, column = np.unravel_index(bad.argmax(), bad.shape)
    cell = table.iat[row, column]
    what = "a missing value" if pd.isna(cell) is True else f"the value {quote(cell)}"
    where = f", {column_kind} {quote(table.columns[column])}" if column_kind else ""
    more = f" (and {bad.sum() - 1} more like it)" if bad.sum() > 1 else ""
    return f"{what} for unit {quote(table.index[row])}{where}{more}"
