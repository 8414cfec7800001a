"""The treated sets that a design may be drawn from."""

import itertools
import math
from dataclasses import replace

import numpy as np

from .feasibility import admissible_set
from .problem import SLACK, Rules
from .rivals import FLOOR
from .state import largest_group

SAMPLE = 20_000  # sets to choose among: its best few hundred are near the best of all
SAMPLE_CELLS = 30_000_000  # bounds the time and the memory where sets are large
FEWEST = 1000


def fullest(rules: Rules) -> Rules | None:
    """The rules for sets of one size, the largest that they allow. None if they allow no set."""
    for size in range(largest_group(rules), 0, -1):
        floor = rules.floor or min(FLOOR, 0.5 / size)  # every unit of a set gets some weight
        sized = replace(rules, least=size, most=size, floor=floor)
        if admissible_set(sized) is not None:
            return sized
    return None


def affordable_sets(rules: Rules) -> np.ndarray:
    """A row of units for each set of `rules.most`: all of them, or a fixed sample.

    They meet the roles and the budget. A set may still leave no donor, so ask `rules.admits`.
    """
    forced = np.flatnonzero(rules.must_treat)
    pool = np.flatnonzero(rules.can_treat & ~rules.must_treat)
    slots = rules.most - len(forced)
    funds = rules.budget * SLACK - rules.costs[forced].sum()
    if math.comb(len(pool), slots) <= SAMPLE:
        picks = np.array(list(itertools.combinations(range(len(pool)), slots)), dtype=int)
    else:
        picks = _sample(rules.costs[pool], slots, funds)
    picks = picks[rules.costs[pool][picks].sum(axis=1) <= funds]
    sets = np.hstack([np.tile(forced, (len(picks), 1)), pool[picks]])
    known = admissible_set(rules)  # in case the rules are so tight that the sample has none
    if known is not None:
        sets = np.vstack([sets, np.flatnonzero(known)])
    return np.unique(np.sort(sets), axis=0)


def _sample(costs: np.ndarray, slots: int, funds: float) -> np.ndarray:
    """Fill each set by lot, from the units that leave enough money for its remaining slots."""
    draws = int(np.clip(SAMPLE_CELLS / (len(costs) * slots), FEWEST, SAMPLE))
    lots = np.random.default_rng(0).random((draws, len(costs)))
    cheapest = np.sort(costs)
    left = np.full(draws, funds)
    picks = np.empty((draws, slots), dtype=int)
    for slot in range(slots):
        reserve = cheapest[: slots - slot - 1].sum()
        within_reach = costs <= (left - reserve)[:, None]
        picks[:, slot] = (lots + within_reach).argmax(axis=1)
        lots[np.arange(draws), picks[:, slot]] = -np.inf
        left -= costs[picks[:, slot]]
    return picks
