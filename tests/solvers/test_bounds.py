"""The bounds that prune the search never exceed what brute force finds."""

import numpy as np
import pytest
from hypothesis import given, settings

import scdesign as sc
from scdesign.paper import simulate
from scdesign.plan.objectives import terms_of
from scdesign.solvers import driver, search, separable
from scdesign.solvers.search import EVALUATE
from scdesign.workflow.find import find_briefly
from tests.solvers import brute_force
from tests.solvers.test_optimality import SEEDS, awkward_panel, random_objective, random_options

pytestmark = pytest.mark.expects("OverfittingWarning", "PoorFitWarning")


def only_evaluate(work, chosen, job, end, start_from=search._Search.start_from):
    # Patching the jobs' constants instead could compile them into the cached kernels.
    start_from(work, chosen, EVALUATE)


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
            patch.setattr(search._Search, "restart", lambda *_: None)
            patch.setattr(search._Search, "start_from", only_evaluate)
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


@pytest.mark.parametrize("kind", ["base", "penalized", "targeted", "unit"])
@settings(max_examples=10)
@given(SEEDS)
def test_a_raised_bound_never_exceeds_the_optimum_wherever_it_is_cut_short(kind, seed):
    rng = np.random.default_rng(seed)
    panel, objective = sc.Panel(rng.normal(size=(6, 9))), random_objective(rng, kind)
    options = random_options(rng, 6, seed % 3 == 0) if seed % 2 else {}
    values = brute_force.values(panel, objective, **options)
    if not values:
        return
    optimum = min(values.values())
    with pytest.MonkeyPatch.context() as patch:
        # No proof and a poor design, so that the targets run past the optimum.
        patch.setattr(search._Search, "prove", lambda work: 0 * work._penalize_overlap(True))
        patch.setattr(search._Search, "restart", lambda *_: None)
        for work in [*np.geomspace(100, 1e5, 6), 1e9]:
            patch.setattr(driver, "SECOND", work)
            design = sc.find_design(panel, objective, fit=9, **options)
            assert design.lower_bound <= optimum * (1 + 1e-7) + 1e-10
            if design.optimal:
                assert design.objective_value == pytest.approx(optimum, rel=1e-6, abs=1e-10)
    # The last round over clusters does not branch on their neighbours.
    assert design.optimal or options.get("clusters") is not None


@pytest.mark.parametrize("clusters", [None, np.arange(120) % 2], ids=["plain", "clustered"])
def test_the_rest_of_the_time_buys_a_bound_and_no_worse_a_design(clusters, monkeypatch):
    monkeypatch.setattr(driver, "SECOND", driver.SECOND / 100)
    monkeypatch.setattr(search, "PATIENCE", tuple(work / 100 for work in search.PATIENCE))
    panel = simulate(units=60 if clusters is None else 120, history=120).panel()
    brief = find_briefly(panel, sc.Base(), clusters=clusters)
    full = sc.find_design(panel, clusters=clusters)
    assert not full.optimal
    if full.treated.index.equals(brief.treated.index):
        # Two fits of one treated set can differ in their last bit.
        assert full.objective_value == pytest.approx(brief.objective_value, rel=1e-14, abs=0)
    else:
        assert full.objective_value <= brief.objective_value
    assert full.lower_bound > 1.01 * brief.lower_bound


def test_a_unit_that_repeats_another_still_leaves_a_bound_to_raise(monkeypatch):
    monkeypatch.setattr(driver, "SECOND", driver.SECOND / 100)
    outcomes = np.random.default_rng(0).normal(size=(50, 130))
    outcomes[1] = outcomes[0]
    brief = find_briefly(sc.Panel(outcomes), sc.Base())
    full = sc.find_design(sc.Panel(outcomes))
    assert not brief.optimal and full.lower_bound > 2 * brief.lower_bound


def test_no_time_goes_on_a_bound_that_must_be_zero_or_that_nobody_reads(monkeypatch):
    calls = []
    monkeypatch.setattr(driver, "SECOND", driver.SECOND / 1000)
    monkeypatch.setattr(search._Search, "raise_bound", lambda _, bound: calls.append(1) or bound)
    rng = np.random.default_rng(0)
    wide = sc.find_design(sc.Panel(rng.normal(size=(80, 40))), max_treated=12)
    assert not wide.optimal and wide.lower_bound < 1e-9
    long = sc.Panel(rng.normal(size=(60, 130)))
    assert not sc.compare_caps(long, caps=[15])["optimal"].any()
    sc.best_designs(long, count=1, max_treated=15)
    sc.backtest(long, fit=100, blank=20, length=4, trials=1, methods=["permutation"])
    sc.draw_design(long, length=4, max_treated=15, seed=0)
    assert not calls
    sc.find_design(long, max_treated=15)
    assert calls == [1]
