"""The bounds that prune the search never exceed what brute force finds."""

import numpy as np
import pytest
from hypothesis import given, settings

import scdesign as sc
from scdesign.plan.objectives import terms_of
from scdesign.solvers import separable
from scdesign.solvers.search import EVALUATE
from tests.solvers import brute_force
from tests.solvers.test_optimality import SEEDS, awkward_panel, random_objective, random_options

pytestmark = pytest.mark.expects("OverfittingWarning", "PoorFitWarning")


def some_panel(rng):
    return awkward_panel(rng, 5) if rng.random() < 0.5 else sc.Panel(rng.normal(size=(5, 9)))


def gram_of(panel):
    x = brute_force.predictors(panel)
    x = x - panel.weights.to_numpy() @ x
    gram = x @ x.T
    return gram, gram.trace() / len(gram) or 1.0


def diagonals(gram):
    shape = separable.uniqueness(gram, separable.precision(gram))
    quick = separable.quick_diagonal(gram, shape)
    return quick, separable.best_diagonal(gram, quick) if quick.any() else quick


@pytest.mark.parametrize("kind", ["base", "penalized", "targeted"])
@settings(max_examples=25)
@given(SEEDS)
def test_the_root_bound_never_exceeds_the_optimum(kind, seed):
    rng = np.random.default_rng(seed)
    panel, objective = some_panel(rng), random_objective(rng, kind)
    options = random_options(rng, 5, False) if seed % 2 else {}
    values = brute_force.values(panel, objective, **options)
    if values:
        with pytest.MonkeyPatch.context() as patch:
            # A poor design keeps its own value from capping the bound.
            patch.setattr("scdesign.solvers.search._Search.restart", lambda *_: None)
            patch.setattr("scdesign.solvers.search.LOCAL_SEARCH", EVALUATE)
            patch.setattr("scdesign.solvers.search.QUICK_LOCAL_SEARCH", EVALUATE)
            fit = len(panel.periods)
            design = sc.find_design(panel, objective, fit=fit, solver="exchange", **options)
        assert design.lower_bound <= min(values.values()) * (1 + 1e-7) + 1e-10


@pytest.mark.parametrize("kind", ["base", "penalized", "targeted"])
@settings(max_examples=25)
@given(SEEDS)
def test_the_objective_with_the_overlap_penalty_is_convex(kind, seed):
    rng = np.random.default_rng(seed)
    gram, scale = gram_of(some_panel(rng))
    gram /= scale
    terms = terms_of(random_objective(rng, kind))
    zero_sum = np.kron(np.eye(2), np.eye(5) - 1 / 5)
    for diagonal in diagonals(gram):
        penalty = np.diag(separable.overlap_penalty(diagonal, terms))
        hessian = np.kron(terms.form, gram) + terms.ridge * np.eye(10)
        hessian += np.kron([[0, 1], [1, 0]], penalty)
        assert np.linalg.eigvalsh(zero_sum @ hessian @ zero_sum)[0] > -1e-11


def test_the_best_diagonal_is_near_the_semidefinite_programs():
    import cvxpy as cp

    gram, scale = gram_of(sc.Panel(np.random.default_rng(0).lognormal(size=(12, 30))))
    gram /= scale
    d = cp.Variable(12)
    cone = [gram + separable.SHIFT - cp.diag(d) >> 0]
    optimum = cp.Problem(cp.Maximize(cp.sum(cp.sqrt(d))), cone).solve(cp.CLARABEL)
    quick, best = (np.sqrt(diagonal).sum() for diagonal in diagonals(gram))
    assert quick < best <= optimum
    assert best > 0.97 * optimum


@settings(max_examples=25)
@given(SEEDS)
def test_the_controls_of_a_targeted_design_add_at_least_their_bound(seed):
    panel = some_panel(np.random.default_rng(seed))
    gram, scale = gram_of(panel)
    precision = separable.precision(gram / scale)
    beta = 1e4  # so that the treated term hides nothing
    for chosen, value in brute_force.values(panel, sc.WeaklyTargeted(beta), max_treated=3).items():
        bound = 1 / precision[np.ix_(chosen, chosen)].sum() - separable.JITTER_MARGIN
        assert beta * scale * bound <= value + 1e-7


@settings(max_examples=25)
@given(SEEDS)
def test_losing_a_unit_costs_at_least_its_bound(seed):
    import cvxpy as cp

    rng = np.random.default_rng(seed)
    gram, scale = gram_of(some_panel(rng))
    gram /= scale
    uniqueness = separable.uniqueness(gram, separable.precision(gram))
    w = cp.Variable(5, nonneg=True)
    value = cp.quad_form(w, cp.psd_wrap(gram)) + rng.choice([0, 0.1]) * gram.diagonal() @ w

    def least(*without):
        limits = [cp.sum(w) == 1, w[list(without)] == 0]
        return cp.Problem(cp.Minimize(value), limits).solve(cp.CLARABEL)

    before, weights = least(0), w.value
    unit = weights.argmax()
    rise = weights[unit] ** 2 * uniqueness[unit] - separable.JITTER_MARGIN
    assert before + rise <= least(0, unit) + 1e-6
