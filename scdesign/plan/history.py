"""What a design remembers of the data it was made from, and how later data are matched to it."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from scdesign.basics.advice import either, setting, unit_word
from scdesign.basics.checks import warn
from scdesign.basics.labels import listing
from scdesign.panel.panel import Panel, require_panel
from scdesign.solvers import Solution
from scdesign.warnings import RevisedHistoryWarning

from .specification import Plan

SIDES = ["treated", "control", "population"]
# Kinds of label that tell their own order. A Panel has sorted its dates already.
ORDERED = ("integer", "floating", "mixed-integer-float", "timedelta64")
# Saved designs hold fingerprints made with these two, so neither may change.
FINGERPRINT_BITS = 34  # ten digits or so, so that a trip through a spreadsheet is no revision
DIGEST_LENGTH = 12  # hexadecimal digits: a revision passes unseen once in 10¹⁴ times


@dataclass(frozen=True, eq=False)
class History:
    """The fitting and blank periods, in time order, as a design saw them."""

    periods: pd.Index
    paths: np.ndarray  # the outcomes of the three SIDES
    spread: np.ndarray  # of each period's outcomes across units
    outcomes: np.ndarray | None = None  # a saved design leaves these out,
    saved_fingerprints: dict[str, list[str]] | None = None  # and keeps these in their place

    def sides_by_period(self) -> pd.DataFrame:
        """The outcomes of the three SIDES, with a row for each period."""
        return pd.DataFrame(self.paths.T, self.periods, SIDES)

    def fingerprints(self, plan: Plan) -> dict[str, list[str]]:
        """For the fitting and for the blank periods, a digest of each unit's outcomes."""
        if self.saved_fingerprints is not None:
            return self.saved_fingerprints
        return _fingerprints(plan, pd.DataFrame(self.outcomes, columns=self.periods))

    def match(
        self,
        plan: Plan,
        panel: Panel,
        needs_fit: bool,
        other_outcome: bool = False,
        kept: Any = slice(None),
    ) -> pd.DataFrame:
        """A later panel's outcomes for the `kept` units, in order. Revisions get a warning."""
        require_panel(panel)
        outcomes = panel.outcomes
        if outcomes.columns.inferred_type in ORDERED and self.periods.is_monotonic_increasing:
            outcomes = outcomes.sort_index(axis="columns")
        # The last period is needed in any case, since it tells where the experiment begins.
        needed = self.periods if needs_fit else plan.blank.append(self.periods[-1:]).unique()
        _require_labels(plan.units[kept], outcomes.index, "unit")
        _require_labels(needed, outcomes.columns, "period")
        self._require_order(outcomes.columns)
        outcomes = outcomes.iloc[outcomes.index.get_indexer(plan.units[kept])]
        if not other_outcome:
            self._warn_of_revisions(plan, outcomes, kept)
        return outcomes

    def _require_order(self, periods: pd.Index) -> None:
        places = periods.get_indexer(self.periods)
        present = places[places >= 0]
        if (np.diff(present) < 0).any():
            raise ValueError(
                f"The panel's periods ({listing(periods)}) are not in the design's order "
                f"({listing(self.periods)}), and their labels do not tell which belong to the "
                "experiment. Put the columns in time order."
            )

    def _warn_of_revisions(self, plan: Plan, outcomes: pd.DataFrame, kept: Any) -> None:
        before = self.fingerprints(plan)
        revised = np.zeros(len(outcomes), dtype=bool)
        for part, digests in _fingerprints(plan, outcomes).items():
            revised |= np.array(digests) != np.array(before[part])[kept]
        if revised.any():
            estimate = either("estimate", on_command_line="analyse")
            warn(
                f"The history of {unit_word()} {listing(outcomes.index[revised])} has been revised "
                "since the design was made. The weights stay as they were, and the new values are "
                "used. Check that the revision is intended. If this is a second outcome, "
                f"{estimate} with {setting('other_outcome', True)}.",
                RevisedHistoryWarning,
            )


def sides(plan: Plan, solution: Solution) -> np.ndarray:
    """The weights of the three SIDES, as rows."""
    return np.array([solution.treated, solution.control, plan.population.to_numpy()])


def columns(outcomes: pd.DataFrame, periods: pd.Index) -> np.ndarray:
    """The outcomes in some periods, as an array."""
    return outcomes.to_numpy()[:, outcomes.columns.get_indexer(periods)]


def _require_labels(wanted: pd.Index, present: pd.Index, kind: str) -> None:
    missing = wanted[present.get_indexer(wanted) < 0]
    if len(missing):
        exclude = either("estimate's exclude=", on_command_line=setting("exclude"))
        further = (
            f" If read_panel left its column out, name it in {setting('keep')}. To analyse without "
            f"it, name it in {exclude}."
        )
        raise ValueError(
            f"The panel lacks the {kind} {listing(missing)}, which the design was made with. "
            f"Its {kind}s are {listing(present)}. Add what is missing, under the same labels."
            f"{further if kind == 'unit' else ''}"
        )


def _fingerprints(plan: Plan, outcomes: pd.DataFrame) -> dict[str, list[str]]:
    """Each unit's digests, for those parts of the history that `outcomes` holds whole."""
    digests = {}
    for part, periods in (("fit", plan.fit), ("blank", plan.blank)):
        if (outcomes.columns.get_indexer(periods) >= 0).all():
            digests[part] = _digests(columns(outcomes, periods))
    return digests


def _digests(values: np.ndarray) -> list[str]:
    mantissa, exponent = np.frexp(values)
    rounded = np.ldexp(np.round(mantissa * 2**FINGERPRINT_BITS), exponent - FINGERPRINT_BITS)
    portable = (rounded + 0.0).astype("<f8")  # one byte order, and no negative zero
    return [hashlib.sha256(row.tobytes()).hexdigest()[:DIGEST_LENGTH] for row in portable]
