"""Solving one cluster: which searches to run, in which order, and for how long."""

import math
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from . import separable
from ._numba import by_reference, entry
from .branch_and_bound import Tree, bound_at_root, branch, new_tree
from .local_search import Moves, local_search, new_moves
from .meter import BOUND, LIMIT, SECOND, STOP, USED
from .problem import EACH_UNIT, POPULATION, TREATED, Rules, Solution, Terms
from .relaxation import evaluate, find_minima
from .state import ABSOLUTE_GAIN, IN, OUT, RELATIVE_GAIN, State, new_state
from .subset_enumeration import NO_SCREEN, Screen, Walk, new_screen, new_walk

QUICK_PROOF = 0.025 * SECOND  # a proof that takes less would not repay any preparation
BRIEF_PATIENCE = 0.003 * SECOND  # for restarts that only give the proof a design to beat
MINIMA_SHARE = 0.25  # of the effort, at most, since every later bound leans on the minima
PROOF_SHARE = 0.8  # the rest is for more restarts, in case the proof fails
# Restarts end after this long without gain: longest for many moves, which hide more local optima.
PATIENCE = (0.12 * SECOND, 0.5 * SECOND)
PATIENCE_PER_MOVE = 1e-4 * SECOND
PATIENCE_PER_SET = 5e-9 * SECOND  # but little longer than it would take to enumerate every set
FEW_UNITS = 20  # then the tree finds a good design sooner than a descent would
# After a failed proof, restarts get this share of what is left, and the bound the rest. They come
# first, so that the clock, which may cut the end short, changes the bound and not the design.
DESIGN_SHARE = 0.4
PATIENCE_SHARE = 0.025  # of the effort, for restarts where there is no bound to raise
# The steps by which the bound is raised, as shares of the best design's value.
FIRST_STEP = 0.1
LEAST_STEP = 0.002
LEAST_RANK = 0.9  # as a share of the units: a few that repeat others still leave a bound to raise
ZERO_WEIGHT = 1e-11  # a weight this small is a rounding error

EVALUATE, FIND_MINIMA, LOCAL_SEARCH, QUICK_LOCAL_SEARCH, RELAX, BRANCH = range(6)


class Goal(Enum):
    """What a search is for. Each goal includes those before it."""

    DESIGN = auto()  # a good design, without branching
    PROOF = auto()  # a proof of optimality, which is abandoned once it looks out of reach
    BOUND = auto()  # failing that, the best design and lower bound that the whole effort buys


def search(
    gram: np.ndarray,
    terms: Terms,
    rules: Rules,
    start: np.ndarray,
    meter: np.ndarray,
    effort: float,
    goal: Goal,
) -> Solution:
    """The best design found from the admissible set `start`, within about `effort` work."""
    if not terms.convex:
        return _search_nonconvex(gram, terms, rules, start, meter, effort, goal)
    work = _Search(gram, terms, rules, meter, effort)
    work.begin(start, descend=len(gram) > FEW_UNITS or goal is Goal.DESIGN)
    work.find_minima()
    bound = work.bound_at_root() if goal is Goal.DESIGN else work.prove()
    if bound == np.inf:
        return work.solution(bound)
    if goal is not Goal.BOUND:
        work.restart(work.patience())
    elif work.has_useful_bounds():
        work.restart(np.inf, DESIGN_SHARE)
        bound = work.raise_bound(bound)
    else:
        work.restart(max(work.patience(), PATIENCE_SHARE * effort))
    return work.solution(bound)


def _search_nonconvex(
    gram: np.ndarray,
    terms: Terms,
    rules: Rules,
    start: np.ndarray,
    meter: np.ndarray,
    effort: float,
    goal: Goal,
) -> Solution:
    """The objective rises with λ₂, so the largest convex λ₂ gives a bound and a start."""
    edge = (np.sqrt(1 + 4 / terms.beta) - 1) / 2  # where β λ₂ (1 + λ₂) = 1
    convex = terms._replace(lambda2=edge * (1 - RELATIVE_GAIN))
    easier = search(gram, convex, rules, start, meter, effort / 2, goal)
    work = _Search(gram, terms, rules, meter, effort / 2)
    work.begin(easier.treated > 0, descend=True)
    work.restart(work.patience())
    return work.solution(easier.bound)


def fit_set(
    gram: np.ndarray, terms: Terms, rules: Rules, chosen: np.ndarray, meter: np.ndarray
) -> Solution:
    """The best weights on one admissible set."""
    work = _Search(gram, terms, rules, meter, effort=0.0)
    work.start_from(chosen, EVALUATE)
    return work.solution(0.0)


class _Search:
    """The steps of one search. Values and bounds come out on the problem's own scale."""

    def __init__(
        self, gram: np.ndarray, terms: Terms, rules: Rules, meter: np.ndarray, effort: float
    ) -> None:
        self.scale = gram.trace() / len(gram) or 1.0
        scaled = terms._replace(ridge=terms.ridge / self.scale)
        state = new_state(gram / self.scale, scaled, rules, meter)
        self.state = state
        self.meter = meter
        self.effort = effort
        self.end = meter[USED] + effort
        self.descent = 0.0  # the work that the first one took
        # With a higher cap, the treated term alone would take every unit, and guide nothing.
        self.capped = state.max_treated <= len(gram) / 3
        symmetric = terms.symmetric and rules.treat_sides_alike()
        tree = new_tree(state, symmetric)
        self.workspace = Workspace(state, NO_SCREEN, new_moves(state), new_walk(state), tree)

    def begin(self, start: np.ndarray, descend: bool) -> None:
        """Get a design at once and then, with `descend`, a local optimum."""
        state = self.state
        precision = separable.precision(state.gram)
        self.workspace.tree.uniqueness[:] = separable.uniqueness(state.gram, precision)
        self.workspace = self.workspace._replace(screen=new_screen(state, precision))
        began = self.meter[USED]
        job = QUICK_LOCAL_SEARCH if self.capped else LOCAL_SEARCH
        self.start_from(start, job, end=self.end if descend else began)
        self.descent = self.meter[USED] - began

    def find_minima(self) -> None:
        """Bound the control terms from below, unless it is plain that they could be zero."""
        state = self.state
        terms = state.terms
        restricted = terms.lambda2 > 0 or terms.ridge > 0 or not state.can_control.all()
        if self._spent() or terms.aim == TREATED or (terms.aim == POPULATION and not restricted):
            return
        self._within(FIND_MINIMA, MINIMA_SHARE * self.effort)
        if terms.aim == EACH_UNIT:  # each unit's own fit joins the enumeration's bound
            screen = new_screen(state, self.workspace.screen.precision)
            self.workspace = self.workspace._replace(screen=screen)

    def prove(self) -> float:
        """Try for a proof, and return a lower bound on the optimum: infinity once it is proved."""
        if self.state.terms.aim == TREATED:  # its relaxation needs the overlap penalty
            self._penalize_overlap(best_diagonal=False)
        bound = self._branch(QUICK_PROOF)
        if bound == np.inf or self._spent():
            return bound
        self.restart(BRIEF_PATIENCE)
        self._penalize_overlap(best_diagonal=True)
        return max(bound, self._branch(PROOF_SHARE * (self.end - self.meter[USED])))

    def has_useful_bounds(self) -> bool:
        """Whether a relaxation can be above zero. It cannot if both sides fit for nothing."""
        terms = self.state.terms
        is_penalized = terms.lambda1 > 0 or terms.lambda2 > 0 or terms.ridge > 0
        if self.workspace.tree.jointly or is_penalized or terms.aim == EACH_UNIT:
            return True
        units = len(self.state.gram)
        if units > separable.MOST_UNITS:
            return False
        return bool(np.linalg.matrix_rank(self.state.gram, hermitian=True) >= LEAST_RANK * units)

    def raise_bound(self, bound: float) -> float:
        """Prove ever higher bounds, in steps that are halved whenever a proof falls short."""
        step = FIRST_STEP
        while step >= LEAST_STEP and not self._spent():
            best = self.scale * self.state.best_value[0]
            reached = self._prove_above(bound + step * best)
            if reached == np.inf:
                return reached
            if reached < bound + step * best / 2:
                step /= 2
            bound = max(bound, reached)
            self.meter[BOUND] = bound / best
        return bound

    def _prove_above(self, target: float) -> float:
        """Try to show that no design is below `target`, and return the bound that was reached.

        The tree is searched as if a design of that value were known, which prunes it far sooner.
        """
        best_value = self.state.best_value
        real = best_value[0]
        pretended = min(real, target / self.scale)
        best_value[0] = pretended
        reached = self._branch(self.effort)
        if best_value[0] < pretended or pretended == real:  # then the cutoff is a real design's
            return reached
        best_value[0] = real
        return min(reached, self.scale * (pretended * (1 - RELATIVE_GAIN) - ABSOLUTE_GAIN))

    def bound_at_root(self) -> float:
        """A lower bound on the optimum that needs no branching."""
        if self._spent() or not self._penalize_overlap(best_diagonal=True):
            return 0.0
        return self.scale * self._within(RELAX, self.effort)

    def patience(self) -> float:
        """How long the last restarts should go on without gain."""
        units = len(self.state.gram)
        max_treated = self.state.max_treated
        patience = float(np.clip(PATIENCE_PER_MOVE * units * max_treated, *PATIENCE))
        sets = math.comb(units, min(max_treated, units // 2))
        if sets < patience / PATIENCE_PER_SET:
            patience = BRIEF_PATIENCE + PATIENCE_PER_SET * sets
        return max(patience, self.descent / 2)

    def restart(self, patience: float, share: float = 1.0) -> None:
        """Restart the local search from the best design, until `patience` work brings no gain.

        It uses at most a `share` of the effort that is left.
        """
        jobs = (QUICK_LOCAL_SEARCH, LOCAL_SEARCH) if self.capped else (LOCAL_SEARCH,)
        allowed = share * (self.end - self.meter[USED])
        if patience == np.inf:  # then the first job would leave nothing for the second
            allowed /= len(jobs)
        for job in jobs:
            if not self._spent():
                end = min(self.end, self.meter[USED] + allowed)
                self.start_from(self.state.best_weights[0] > 0, job, patience, end)

    def start_from(
        self, chosen: np.ndarray, job: int, patience: float = 0.0, end: float = 0.0
    ) -> None:
        """Do a job that begins at an admissible set."""
        self.workspace.moves.current[:] = np.where(chosen, IN, OUT)
        run(self.workspace, job, float(patience), float(end))

    def solution(self, bound: float) -> Solution:
        """The best design, which a `bound` of infinity declares optimal."""
        weights = self.state.best_weights
        treated = _tidy(weights[0], self.state.min_weight)
        own = {}
        if self.state.terms.aim == EACH_UNIT:
            own = {int(j): _tidy(weights[1 + j]) for j in np.flatnonzero(treated)}
            control = treated[list(own)] @ np.array(list(own.values()))
        else:
            control = _tidy(weights[1])
        value = self.scale * self.state.best_value[0]
        return Solution(treated, control, value, min(bound, value), bool(bound == np.inf), own)

    def _penalize_overlap(self, best_diagonal: bool) -> bool:
        """Make the relaxation pay for using a unit on both sides, if it can be made to."""
        state = self.state
        tree = self.workspace.tree
        if state.terms.aim == EACH_UNIT or len(state.gram) > separable.MOST_UNITS:
            return False
        diagonal = separable.quick_diagonal(state.gram, tree.uniqueness)
        if best_diagonal and diagonal.any():
            diagonal = separable.best_diagonal(state.gram, diagonal)
        penalty = separable.overlap_penalty(diagonal, state.terms)
        state.quadratic.overlap[:] = penalty
        penalized = bool(penalty.any())
        self.workspace = self.workspace._replace(tree=tree._replace(jointly=penalized))
        return penalized

    def _branch(self, work: float) -> float:
        perfect = self.state.best_value[0] <= ABSOLUTE_GAIN
        return np.inf if perfect else self.scale * self._within(BRANCH, work)

    def _within(self, job: int, work: float) -> float:
        self.meter[LIMIT] = min(self.end, self.meter[USED] + work)
        bound = run(self.workspace, job, 0.0, 0.0)
        self.meter[LIMIT] = np.inf
        return bound

    def _spent(self) -> bool:
        return bool(self.meter[STOP] or self.meter[USED] >= self.end)


def _tidy(weights: np.ndarray, min_weight: float = 0.0) -> np.ndarray:
    """The weights without the traces that rounding errors leave, and at least `min_weight`."""
    kept = weights * (weights >= (min_weight or ZERO_WEIGHT))
    kept[kept.argmax()] += 1 - kept.sum()
    if min_weight:
        kept[kept > 0] = np.maximum(kept[kept > 0], min_weight)
    return kept


# --- The one entry into the compiled code. Each further one would take seconds to build ---


class Workspace(NamedTuple):
    """All that the kernels read and write."""

    state: State
    screen: Screen
    moves: Moves
    walk: Walk
    tree: Tree


@entry
def run(workspace: Workspace, job: int, patience: float, end: float) -> float:
    """Do one job, and return the lower bound that it proves.

    Only the local search uses `patience` and `end`.
    """
    w = by_reference(workspace)
    if job == BRANCH:
        return branch(w.state, w.screen, w.walk, w.tree)
    if job == RELAX:
        return bound_at_root(w.state)
    if job == EVALUATE:
        evaluate(w.state, w.moves.current, np.inf, True)
    elif job == FIND_MINIMA:
        find_minima(w.state)
    else:
        local_search(w.state, w.screen, w.moves, job == LOCAL_SEARCH, patience, end)
    return 0.0
