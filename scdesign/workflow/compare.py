"""Looking beyond the single best design: the runners-up, and the price of a cap."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from scdesign.basics import checks
from scdesign.basics.labels import show
from scdesign.panel.panel import Panel
from scdesign.plan.conflict import Infeasible
from scdesign.plan.constraints import Constraints
from scdesign.plan.objectives import Objective

from .design import Design
from .find import BASE, find_design


def best_designs(
    panel: Panel, objective: Objective = BASE, *, count: int = 3, **options: Any
) -> list[Design]:
    """The best few distinct designs, best first. `options` are those of `find_design`.

    Each is the best design that leaves out at least one treated unit of every design before it,
    so none merely adds a sliver of weight to an earlier one. The units that it had to leave out
    join its `never_treat`, and its `optimal` refers to that problem. `time_limit` applies to each
    of the searches, of which there is about one for each treated unit of each design.
    """
    checks.count(count, "count")
    given = options.pop("constraints", None)
    # Each waiting design is the best that treats none of the units in its key.
    waiting = {frozenset[Any](): find_design(panel, objective, constraints=given, **options)}
    tried = set(waiting)
    found: list[Design] = []
    while waiting:
        banned = min(waiting, key=lambda units: waiting[units].objective_value)
        design = waiting.pop(banned)
        repeated = _contained_in(design, found)
        if repeated is None:
            found.append(design)
        if len(found) == count:
            break
        # The next design must do without one of these units: try banning each in turn.
        for unit in (repeated or design).treated.index:
            wider_ban = banned | {unit}
            if wider_ban in tried:
                continue
            tried.add(wider_ban)
            narrower = _banning(given or Constraints(), wider_ban, panel.units)
            with contextlib.suppress(Infeasible):
                waiting[wider_ban] = find_design(panel, objective, constraints=narrower, **options)
    return sorted(found, key=lambda design: design.objective_value)


def _contained_in(design: Design, earlier: list[Design]) -> Design | None:
    """The first earlier design whose treated units `design` all treats too."""
    treated = set(design.treated.index)
    for other in earlier:
        if set(other.treated.index) <= treated:
            return other
    return None


def _banning(constraints: Constraints, banned: frozenset[Any], units: pd.Index) -> Constraints:
    in_order = [unit for unit in units if unit in banned]
    return replace(constraints, never_treat=[*constraints.never_treat, *in_order])


def compare_caps(
    panel: Panel, objective: Objective = BASE, *, caps: Iterable[int], **options: Any
) -> pd.DataFrame:
    """How the fit improves as more units may be treated. `options` are those of `find_design`.

    There is a row for each cap, with the objective, whether it is proved optimal, the root mean
    square gap between the two sides in the fitting and the blank periods, and the treated units.
    Where an unproved search falls short of a lower cap's design, the row has that design.
    """
    if "max_treated" in options:
        raise ValueError("compare_caps sets max_treated itself. List the values in caps instead.")
    if not isinstance(caps, Iterable):
        raise ValueError(f"caps is {caps!r}. Give several, as in caps=range(1, 6).")
    designs = {cap: find_design(panel, objective, max_treated=cap, **options) for cap in caps}
    rows = {}
    for cap, own in designs.items():
        allowed = [design for lower, design in designs.items() if lower < cap]
        best = min([own, *allowed], key=lambda design: design.objective_value)
        gaps = best.fit_quality["rms gap"]
        rows[cap] = {
            "objective": best.objective_value,
            "optimal": own.optimal,
            "fitting gap": gaps["fitting"],
            "blank gap": gaps.get("blank"),
            "treated": ", ".join(map(show, best.treated.index)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("cap")
