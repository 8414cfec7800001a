"""The replication's parts, against R, an independent implementation, brute force and the paper."""

import itertools

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import scdesign as sc
from scdesign.paper import comparisons, simulate
from scdesign.paper.comparisons import distances
from scdesign.paper.designs import solve_rows
from scdesign.paper.experiments import run_designs, summarize
from scdesign.paper.r_language import RStream, r_round
from scdesign.paper.strata import diameter, optimal_strata


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDESIGN_STORE", str(tmp_path / "store"))
    monkeypatch.setenv("SCDESIGN_FIGURES", str(tmp_path))


def test_r_as_version_4_2_behaves():
    stream = RStream(1)
    assert stream.uniform(3) == pytest.approx(
        [0.265508663142, 0.372123899637, 0.572853363352], abs=1e-12
    )
    assert stream.normal(3) == pytest.approx(
        [1.329799262923, 1.272429321429, 0.414641434456], abs=1e-12
    )
    assert [position + 1 for position in RStream(7).sample(45, 5)] == [42, 19, 31, 28, 39]
    assert r_round(np.array([0.15, 0.25, 0.35, 0.45, 0.65]), 1).tolist() == [
        0.1,
        0.2,
        0.3,
        0.4,
        0.7,
    ]


@pytest.mark.parametrize(
    ("model", "first", "objectives"),
    [
        ("linear", 46.099946154, [0.128095234, 0.172981634, 0.089723810]),
        ("nonlinear", -0.721597062, [1.219265890, 0.465418360, 0.370144451]),
    ],
)
def test_models_and_their_optima(model, first, objectives):
    assert simulate(model, 1).untreated[0, 0] == pytest.approx(first, abs=1e-9)
    found = [sc.find_design(simulate(model, s).panel(), fit=20).objective_value for s in (1, 2, 3)]
    assert found == pytest.approx(objectives, abs=1e-9)


def test_the_rows_of_the_first_replication():
    values = {row: solution.value for row, solution in solve_rows(simulate("linear", 1))}
    capped = [8.210842102, 1.392476506, 0.698283223, 0.298990086, 0.211521832]
    assert [values["Constrained", str(cap)] for cap in range(1, 6)] == pytest.approx(
        capped, abs=1e-9
    )
    penalized = [values["Penalized", x] for x in ("0.01", "1", "100")]
    assert penalized == pytest.approx([0.613135486, 24.067074971, 1659.173439144], abs=1e-9)
    assert values["Unit-level", "1"] == pytest.approx(5.686027139, abs=1e-9)


def test_the_single_simulation():
    world = simulate("linear", 123456)
    design = sc.find_design(world.panel(), fit=20, blank=5)
    assert design.objective_value == pytest.approx(0.164119164, abs=1e-9)
    assert design.treated.index.tolist() == [3, 4, 7, 11, 12, 14, 15]
    assert design.estimate(world.panel(design), test="permutation").p_value == 1 / 252


@pytest.mark.parametrize("model", ["linear", "nonlinear", "null", "unequal"])
def test_the_monte_carlo_agrees_with_the_public_interface(model):
    means, _ = summarize(run_designs(model, [5], units=9, noise=2)[0], "exact")
    world = simulate(model, 5, units=9, noise=2)
    for row, objective, cap in [
        (("Constrained", "2"), sc.Base(), 2),
        (("Weakly-targeted", "10"), sc.WeaklyTargeted(10), None),
        (("Unit-level", "0.1"), sc.UnitLevel(0.1), None),
        (("Penalized", "1"), sc.Penalized(1, 1), None),
    ]:
        design = sc.find_design(world.panel(), objective, fit=20, blank=5, max_treated=cap)
        result, ours = design.estimate(world.panel(design), test="permutation"), means.T[row]
        assert ours.filter(like="estimate").tolist() == pytest.approx(
            result.effects.estimate.tolist()
        )
        assert ours["p_value"] == pytest.approx(result.p_value)


@pytest.mark.parametrize(("seed", "count"), list(itertools.product(range(6), (2, 3))))
def test_strata_against_every_partition(seed, count):
    points = np.random.default_rng(seed).standard_t(2, size=(7, 2))
    apart = cdist(points, points)
    labels = np.array(list(itertools.product(range(count), repeat=7)))
    labels = labels[np.all([(labels == k).sum(axis=1) >= 2 for k in range(count)], axis=0)]
    best = ((labels[:, :, None] == labels[:, None, :]) * apart).max(axis=(1, 2)).min()
    strata = optimal_strata(apart, count)
    assert diameter(apart, strata) == best
    assert len(strata) == count and min(map(len, strata)) >= 2
    assert sorted(itertools.chain(*strata)) == list(range(7))


def test_strata_of_the_first_replication():
    world = simulate("linear", 1)
    apart = distances(world.untreated[:, :25], world.covariates)
    assert diameter(apart, optimal_strata(apart, 7)) == pytest.approx(5.608383, abs=1e-6)


def test_strata_of_walmart(walmart):
    apart = distances(walmart.outcomes.to_numpy()[:, :128], walmart.covariates.to_numpy())
    found = [diameter(apart, optimal_strata(apart, count)) for count in range(2, 6)]
    assert found == pytest.approx([18.493529, 11.694847, 8.516592, 7.709094], abs=1e-6)


def test_the_optimum_under_unequal_weights():
    design = sc.find_design(simulate("unequal", 1).panel(), fit=20)
    assert design.objective_value == pytest.approx(0.281818569, abs=1e-9)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_weighted_draws_are_unbiased_over_all_draws(count):
    population = np.random.default_rng(0).dirichlet(np.ones(6))
    draws = [np.isin(range(6), drawn) for drawn in itertools.combinations(range(6), count)]
    weights = np.array([comparisons._inverse_probability(draw, population) for draw in draws])
    assert weights.clip(min=0).mean(axis=0) == pytest.approx(population)
    assert weights.clip(max=0).mean(axis=0) == pytest.approx(-population)
