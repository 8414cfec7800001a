"""The one door from Python into the compiled code. Each further one would take seconds to build."""

from typing import NamedTuple

import numpy as np

from .branching import Tree, bound_at_root, branch
from .compiler import entry
from .exchange import Moves, exchange
from .reference import by_reference
from .relaxation import find_minima, weigh
from .state import State
from .sweep import Screen, Walk

WEIGH, FIND_MINIMA, EXCHANGE, QUICK_EXCHANGE, RELAX, BRANCH = range(6)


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

    Only the exchange search heeds `patience` and `end`.
    """
    w = by_reference(workspace)
    if job == BRANCH:
        return branch(w.state, w.screen, w.walk, w.tree)
    if job == RELAX:
        return bound_at_root(w.state)
    if job == WEIGH:
        weigh(w.state, w.moves.current, np.inf, True)
    elif job == FIND_MINIMA:
        find_minima(w.state)
    else:
        exchange(w.state, w.screen, w.moves, job == EXCHANGE, patience, end)
    return 0.0
