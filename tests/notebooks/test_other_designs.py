"""The rival methods, as the notebook defines them, against enumeration and convex programs."""

import itertools

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign_tools import notebook, runs

FUNCTIONS = ("by_gap", "doudchenko", "by_power", "random_draw")


@pytest.fixture(scope="module")
def defined():
    (run,) = runs.select(["other_designs"])
    names = {"K": 2, "LENGTH": 5, "sc": sc, "np": np}
    exec("from scipy.optimize import nnls", names)
    for cell in notebook.read(run.source_path).cells:
        if any(f"def {name}(" in cell.source for name in FUNCTIONS):
            exec(cell.source, names)
    return names


def outcomes(seed, units, periods):
    random = np.random.default_rng(seed)
    common = random.uniform(size=(units, 3)) @ random.normal(size=(3, periods))
    return random.normal(10, 1, (units, 1)) + common + 0.3 * random.normal(size=common.shape)


def simplex(size):
    weights = cp.Variable(size, nonneg=True)
    return weights, [cp.sum(weights) == 1]


def rival_objective(kind, treated, controls, penalty):
    """The least objective of one treated set, written as Doudchenko and others pose it."""
    if kind == "per-unit":
        alone = [rival_objective("one-way", row[None], controls, penalty) for row in treated]
        return np.mean(alone)
    w, on_w = simplex(len(treated))
    v, on_v = simplex(len(controls))
    if kind == "one-way":
        on_w.append(w == 1 / len(treated))
    fit = cp.sum_squares(w @ treated - v @ controls) / treated.shape[1]
    ridge = penalty * (cp.sum_squares(w) + cp.sum_squares(v))
    return cp.Problem(cp.Minimize(fit + ridge), on_w + on_v).solve()


@pytest.mark.parametrize("kind", ["two-way", "one-way", "per-unit"])
@pytest.mark.parametrize(("seed", "share"), [(0, 1), (1, 1), (2, 1), (3, 1), (4, 0.1), (5, 0.01)])
def test_each_rival_design_is_the_best_of_all_sets(defined, kind, seed, share):
    history = outcomes(seed, 7, 15)
    past = history[:, :12]
    penalty = share * past.var(axis=1, ddof=1).mean()

    def objective(chosen):
        return rival_objective(kind, past[list(chosen)], np.delete(past, chosen, axis=0), penalty)

    best = min(itertools.combinations(range(7), 2), key=objective)
    design = defined["doudchenko_design"](sc.Panel(history), kind, share)
    assert tuple(design.treated.index) == best


def test_synthetic_difference_in_differences_solves_its_two_programs(defined):
    treated, controls = np.vsplit(outcomes(0, 12, 11), [2])
    past, during = np.hsplit(controls, [6])
    target = treated.mean(axis=0)

    def fitted(columns, aim, ridge):
        weights, constraints = simplex(columns.shape[1])
        misses = cp.Variable() + columns @ weights - aim
        loss = cp.sum_squares(misses) + ridge * cp.sum_squares(weights)
        cp.Problem(cp.Minimize(loss), constraints).solve()
        return weights.value

    zeta = (2 * 5) ** 0.25 * np.diff(past).std(ddof=1)
    gaps = target - fitted(past.T, target[:6], zeta**2 * 6) @ controls
    expected = gaps[6:] - fitted(past, during.mean(axis=1), 0) @ gaps[:6]
    assert defined["synthetic_did"](controls, target) == pytest.approx(expected, abs=1e-4)


def test_the_choice_by_power_finds_the_units_that_their_controls_follow_exactly(defined):
    table = outcomes(0, 7, 35) + np.random.default_rng(1).normal(size=(7, 35))
    table[0] = 2 * table[2:].mean(axis=0) - table[1] + 6  # so the mean of 0 and 1 runs parallel
    chosen = []

    def treat(units):
        chosen.extend(units)
        table[units, -5:] += 4
        return sc.Panel(table)

    rng = np.random.default_rng(0)
    estimates = defined["by_power"](sc.Panel(table[:, :30]), treat, rng, in_percent=False)
    assert sorted(chosen) == [0, 1] and estimates == pytest.approx([4] * 5)


def test_a_proportional_lift_is_exact_in_logarithms(defined):
    sizes = np.arange(1.0, 9.0)
    table = np.outer(sizes, np.random.default_rng(0).uniform(50, 150, 20))
    table *= 1 + 1e-9 * np.random.default_rng(1).normal(size=table.shape)
    lifted = table * np.where(np.outer(sizes > 6, np.arange(20) >= 15), 1.1, 1)
    weights = pd.Series({6: 0.5, 7: 0.5})
    estimates = defined["by_sdid"](weights, lambda _: sc.Panel(lifted), in_logs=True)
    assert estimates == pytest.approx(0.1 * table[6:, 15:].mean(axis=0))
