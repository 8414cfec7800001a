"""Looking beyond the single best design: the runners-up, and the price of a cap."""

import contextlib
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from . import _checks
from ._constraints import Constraints, Infeasible
from ._design import Design
from ._find import BASE, find_design
from ._labels import show
from ._objectives import Objective
from ._panel import Panel


def best_designs(
    panel: Panel, objective: Objective = BASE, *, count: int = 3, **options: Any
) -> list[Design]:
    """The best few distinct designs, best first. `options` are those of `find_design`.

    Each is the best design that leaves out at least one treated unit of every design before it,
    so none merely adds a sliver of weight to an earlier one. The units that it had to leave out
    join its `never_treat`, and its `optimal` refers to that problem. `time_limit` applies to each
    of the searches, of which there is about one for each treated unit of each design.
    """
    _checks.count(count, "count")
    waiting = {frozenset[Any](): find_design(panel, objective, **options)}
    given = options.pop("constraints", None) or Constraints()
    tried, found = set(waiting), list[Design]()
    while waiting:
        banned = min(waiting, key=lambda units: waiting[units].objective_value)
        design = waiting.pop(banned)
        treated = set(design.treated.index)
        earlier = next((old for old in found if set(old.treated.index) <= treated), None)
        if earlier is None:
            found.append(design)
        if len(found) == count:
            break
        for unit in (earlier or design).treated.index:
            if (more := banned | {unit}) not in tried:
                tried.add(more)
                extra = [name for name in panel.units if name in more]
                narrower = replace(given, never_treat=[*given.never_treat, *extra])
                with contextlib.suppress(Infeasible):
                    waiting[more] = find_design(panel, objective, constraints=narrower, **options)
    return sorted(found, key=lambda design: design.objective_value)


def compare_caps(
    panel: Panel, objective: Objective = BASE, *, caps: Iterable[int], **options: Any
) -> pd.DataFrame:
    """How the fit improves as more units may be treated. `options` are those of `find_design`.

    There is a row for each cap, with the objective, whether it is proved optimal, the root mean
    square gap between the two sides in the fitting and the blank periods, and the treated units.
    """
    if "max_treated" in options:
        raise ValueError("compare_caps sets max_treated itself. List the values in caps instead.")
    if not isinstance(caps, Iterable):
        raise ValueError(f"caps is {caps!r}. Give several, as in caps=range(1, 6).")
    rows = {}
    for cap in caps:
        design = find_design(panel, objective, max_treated=cap, **options)
        gaps = design.fit_quality["rms gap"]
        rows[cap] = {
            "objective": design.objective_value,
            "optimal": design.optimal,
            "fitting gap": gaps["fitting"],
            "blank gap": gaps.get("blank"),
            "treated": ", ".join(map(show, design.treated.index)),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("cap")
