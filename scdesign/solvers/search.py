"""Solving one cluster: which searches to run, in which order, and for how long."""

import numpy as np

from .branching import branch
from .exchange import exchange
from .meter import LIMIT, SECOND, STOP, USED
from .problem import EACH_UNIT, POPULATION, Rules, Solution, Terms
from .relaxation import find_minima
from .state import IN, OUT, STACK_BYTES, State, new_state
from .sweep import bounding_matrix, sweep, sweep_work

PATIENCE = 0.05 * SECOND
NEGLIGIBLE = 1e-13


def search(
    gram: np.ndarray,
    terms: Terms,
    rules: Rules,
    start: np.ndarray,
    meter: np.ndarray,
    effort: float,
    prove: bool = True,
) -> Solution:
    """The best design found from the admissible set `start`, within about `effort` work."""
    bound = 0.0
    if not terms.convex:
        # The objective rises with lambda2, so the last convex lambda2 gives a bound and a start.
        edge = (np.sqrt(1 + 4 / terms.strength) - 1) / 2 * (1 - 1e-9)
        easier = search(gram, terms._replace(lambda2=edge), rules, start, meter, effort / 2, prove)
        start, bound, effort = easier.treated > 0, easier.bound, effort / 2
    scale = gram.trace() / len(gram) or 1.0
    s = new_state(gram / scale, terms._replace(ridge=terms.ridge / scale), rules, meter)
    end = meter[USED] + effort
    proof_work = min(sweep_work(s), 100 * 1.7 ** min(len(gram), 100))
    prove = prove and terms.convex
    # Before a quick proof, a long hunt for a good design would only waste time.
    _explore(s, start, end, min(PATIENCE, proof_work / 200 if prove else proof_work + 1e6), prove)
    if prove:
        bound = scale * _prove(s, rules, end)
    meter[LIMIT] = np.inf
    return _read(s, scale, bound)


def _explore(s: State, start: np.ndarray, end: float, patience: float, prove: bool) -> None:
    """Get a design at once, and then a good one."""
    meter, began = s.meter, s.meter[USED]
    capped = s.most <= len(start) / 3  # otherwise the treated term alone would take every unit
    status = np.where(start, IN, OUT).astype(np.int8)
    small = len(start) <= 20 and prove
    exchange(s, *bounding_matrix(s), status, not capped, 0.0, began if small else end)
    descent = meter[USED] - began
    if meter[STOP]:
        return

    penalized = s.terms.lambda2 > 0 or s.terms.ridge > 0 or not s.can_control.all()
    if s.terms.aim == EACH_UNIT or (s.terms.aim == POPULATION and penalized):
        meter[LIMIT] = meter[USED] + (end - began) / 4
        find_minima(s)
        meter[LIMIT] = np.inf
    if small or end <= meter[USED]:
        return
    if patience >= PATIENCE:  # a larger problem has more valleys, and slower steps
        patience = max(patience * np.clip(len(start) * s.most / 1000, 1, 4), descent / 2)
    matrix, offset = bounding_matrix(s)
    until, idle = began + 0.9 * (end - began), 0
    while idle < 3 and meter[USED] < until and not meter[STOP]:
        best = s.best_value[0]
        for whole in (False, True) if capped else (True,):
            status = np.where(s.best_weights[0] > 0, IN, OUT).astype(np.int8)
            exchange(s, matrix, offset, status, whole, patience, until)
        idle = 0 if s.best_value[0] < best else idle + 1


def _prove(s: State, rules: Rules, end: float) -> float:
    """Try for a proof, and return a lower bound on the optimum: infinity once it is proved."""
    meter, units, work = s.meter, len(s.gram), sweep_work(s)
    if s.best_value[0] <= NEGLIGIBLE:
        return np.inf
    free = rules.can_treat.all() and rules.can_control.all() and not rules.floor
    mirrored = s.terms.symmetric and free and s.most == units - 1 and rules.budget == np.inf
    # A budget can cut most of the sweep away, which only a trial shows.
    in_reach = work < (end - meter[USED]) * (1.5 if rules.budget == np.inf else 1000)
    fits = 8 * (s.most - 2) * units**2 < 2 * STACK_BYTES
    sweeping = in_reach and fits and s.most < units / (2 if units > 30 else 3)
    # Which search will win is hard to foresee, so they take turns, with growing rations. Each
    # leaves off early when it sees that it cannot finish.
    bound, ration = 0.0, 2 * work + 1e7 if sweeping else np.inf
    if sweeping and work > 1e6:  # with large penalties, branching finishes at once
        meter[LIMIT] = min(end, meter[USED] + work / 20)
        bound = branch(s, False)
    while bound < np.inf and not meter[STOP]:
        last = meter[USED] + ration >= end
        meter[LIMIT] = min(end, meter[USED] + ration)
        if sweeping and sweep(s):
            return np.inf
        meter[LIMIT] = min(end, meter[USED] + ration)
        bound, ration = max(bound, branch(s, bool(mirrored))), 4 * ration
        if last:
            break
    return bound


def _read(s: State, scale: float, bound: float) -> Solution:
    """The best design, without the specks of weight that rounding errors leave."""

    def tidy(weights: np.ndarray, floor: float = 0.0) -> np.ndarray:
        kept = weights * (weights >= (floor or 1e-11))
        kept[kept.argmax()] += 1 - kept.sum()
        return np.where(kept > 0, np.maximum(kept, floor), 0.0)

    treated, own = tidy(s.best_weights[0], s.floor), {}
    if s.terms.aim == EACH_UNIT:
        own = {int(j): tidy(s.best_weights[1 + j]) for j in np.flatnonzero(treated)}
        control = treated[list(own)] @ np.array(list(own.values()))
    else:
        control = tidy(s.best_weights[1])
    value = scale * s.best_value[0]
    return Solution(treated, control, value, min(bound, value), bool(bound == np.inf), own)
