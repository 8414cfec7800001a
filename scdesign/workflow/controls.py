"""A design for treated units that are already chosen."""

from dataclasses import replace
from typing import Any

from scdesign.basics.labels import as_tuple, listing, locate, refuse_repeats
from scdesign.panel.panel import Panel, require_panel
from scdesign.plan.constraints import Constraints, read_constraints
from scdesign.plan.objectives import WeaklyTargeted

from .design import Design
from .find import find_design


def find_controls(
    panel: Panel,
    treated: Any,
    *,
    fit: Any = None,
    blank: Any = None,
    constraints: Constraints | None = None,
    scale: bool = True,
    predictor_weights: Any = None,
) -> Design:
    """Find the controls for units that are already chosen.

    The `treated` units get equal weights w, and the control weights v minimise ‖X_w − X_v‖². That
    is the weakly-targeted design with w fixed. It estimates the effect on these units, which need
    not be like the population. The other arguments are those of `find_design`.

    Examples
    --------
    >>> import scdesign as sc
    >>> sc.find_controls(sc.datasets.texas_housing(), ["Waco", "Tyler"]).treated.tolist()
    [0.5, 0.5]
    """
    require_panel(panel)
    units = panel.units
    chosen = units[locate(units, as_tuple(treated), "treated", "unit")]
    refuse_repeats(chosen, "treated", "unit")
    if not 0 < len(chosen) < len(units):
        raise ValueError(
            f"treated names {len(chosen)} of the {len(units)} units. Name at least one, and leave "
            "at least one to be a control."
        )
    limits = read_constraints(constraints, units)
    barred = units[locate(units, limits.never_treat, "never_treat", "unit")].intersection(chosen)
    left_out = units[locate(units, limits.must_treat, "must_treat", "unit")].difference(chosen)
    if len(barred) or len(left_out):
        role = "never_treat" if len(barred) else "must_treat"
        raise ValueError(
            f"treated and {role} disagree about {listing(barred if len(barred) else left_out)}. "
            "Change one of them."
        )
    weight = 1 / len(chosen)
    if (limits.min_weight or 0) > weight:
        raise ValueError(
            f"min_weight is {limits.min_weight:g}, but each of {len(chosen)} treated units gets "
            f"{weight:.3g}. Leave min_weight out."
        )
    return find_design(
        panel,
        WeaklyTargeted(),
        fit=fit,
        blank=blank,
        max_treated=len(chosen),
        constraints=replace(limits, must_treat=list(chosen), min_weight=weight),
        scale=scale,
        predictor_weights=predictor_weights,
    )
