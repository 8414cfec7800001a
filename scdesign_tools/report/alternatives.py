"""What more markets would buy: the smallest effects that other designs could detect."""

import contextlib
import warnings
from dataclasses import replace
from typing import Any

import pandas as pd

from scdesign import Design, Panel, best_designs, draw_design, find_design
from scdesign.inference.options import Options
from scdesign.inference.power import detectable_by_candidate
from scdesign.warnings import ScdesignWarning
from scdesign.workflow.design import record_of

# These bound the time: only the recent part of a long history is used, and no very large panel.
MOST_PERIODS = 400
PERIODS_PER_LENGTH = 3  # but always enough for the longest experiment
MOST_MARKETS = 500
SEARCH_SECONDS = 2
MORE_MARKETS = 2


def alternatives_to(
    design: Design, history: Panel, lengths: list[int], testing: dict[str, Any], in_percent: bool
) -> dict[int, pd.DataFrame]:
    """For each number of markets, a table with a row for each design and a column for each length.

    One draw can be much luckier than another, so a drawn design gets a row for every set that
    could be drawn. Its own size is included whenever its figure is not comparable with the others.
    """
    is_drawn = design.shortlist is not None
    if len(history.units) > MOST_MARKETS or (is_drawn and testing["estimator"] != "forecast"):
        return {}
    periods = max(MOST_PERIODS, PERIODS_PER_LENGTH * max(lengths))
    recent = Panel(history.outcomes.iloc[:, -periods:], history.covariates, history.weights)
    is_whole = len(history.periods) <= periods
    split = {"fit": len(design.fit_periods), "blank": len(design.blank_periods)} if is_whole else {}
    own = len(design.treated)
    assess = _every_candidate if is_drawn else _best_design
    tables: dict[int, pd.DataFrame] = {}
    for markets in range(own + (is_whole and not is_drawn), own + MORE_MARKETS + 1):
        options = {"max_treated": markets, "constraints": design.constraints, **split}
        options["keep"] = True  # the constraints already bar the markets that the checks found
        with (
            warnings.catch_warnings(action="ignore", category=ScdesignWarning),
            contextlib.suppress(ValueError),  # the rules may allow no more
        ):
            tables.setdefault(*assess(design, recent, options, lengths, testing, in_percent))
    return tables


def _every_candidate(
    design: Design,
    past: Panel,
    options: dict[str, Any],
    lengths: list[int],
    testing: dict[str, Any],
    in_percent: bool,
) -> tuple[int, pd.DataFrame]:
    draw = record_of(design).plan.draw
    assert draw is not None
    other = draw_design(past, length=draw.length, seed=0, **options)
    plan, _, history, _ = record_of(other)
    table = detectable_by_candidate(plan, history, lengths, Options(**testing), in_percent)
    return len(other.treated), table


def _best_design(
    design: Design,
    past: Panel,
    options: dict[str, Any],
    lengths: list[int],
    testing: dict[str, Any],
    in_percent: bool,
) -> tuple[int, pd.DataFrame]:
    markets = options["max_treated"]
    options = options | {"min_treated": markets, "time_limit": SEARCH_SECONDS}
    if record_of(design).plan.aims_at_chosen_units:  # they stay, and all get equal weights
        options["constraints"] = replace(design.constraints, min_weight=1 / markets)
        other = find_design(past, design.objective, **options)
    else:
        (other,) = best_designs(past, design.objective, count=1, **options)
    is_lift = in_percent and testing["estimator"] == "forecast"
    power = other.power(lengths, proportional=is_lift, **testing)
    return len(other.treated), power.detectable[["percent" if in_percent else "effect"]].T
