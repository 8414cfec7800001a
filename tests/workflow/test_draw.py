"""Drawn designs, designs for chosen units, and what their analyses are asked."""

import json

import cvxpy as cp
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from tests.conftest import download
from tests.markets import words
from tests.solvers import brute_force

pytestmark = pytest.mark.expects("PoorFitWarning", "DependenceWarning")


def noise(units=12, periods=40):
    return sc.Panel(20 + np.random.default_rng(0).normal(size=(units, periods)))


def draw(panel=None, **options):
    return sc.draw_design(panel or noise(), **{"length": 4, "max_treated": 3, "seed": 0} | options)


@pytest.fixture(scope="module")
def drawn(texas):
    return sc.draw_design(texas, fit=96, blank=31, length=12, max_treated=3, seed=5)


def test_each_candidate_has_the_best_weights_on_its_set():
    outcomes = noise(7).outcomes
    panel = sc.Panel(outcomes, covariates=np.arange(7) ** 2, weights=np.arange(1, 8))
    limits = sc.Constraints(never_control=[0], neighbors=[(1, 2)], min_weight=0.1)
    design = draw(panel, blank=0, constraints=limits, candidates=20)
    values = brute_force.values(panel, sc.Base(), 3, 3, constraints=limits)
    for treated, value in design.shortlist[["treated", "objective"]].to_numpy():
        assert value == pytest.approx(values[treated])
    brute_force.check_constraints(design, 3, 3, limits)
    assert not design.optimal
    assert design.lower_bound <= min(values.values()) * (1 + 1e-9)


@pytest.mark.parametrize(("units", "budget", "size"), [(12, 14, 4), (12, 7, 3), (90, 22, 4)])
def test_candidates_are_as_large_as_the_budget_allows(units, budget, size):
    limits = sc.Constraints(costs=np.arange(1, units + 1), budget=budget)
    design = draw(noise(units, 120), max_treated=4, constraints=limits, alpha=0.5)
    sets = np.array(design.shortlist["treated"].tolist())
    assert sets.shape[1] == size
    assert (sets + 1).sum(axis=1).max() <= budget
    assert len(np.unique(sets, axis=0)) == len(sets) == {14: 12, 7: 2, 22: 40}[budget]


def test_a_seed_comes_from_the_system_and_is_recorded():
    designs = [draw(seed=None) for _ in range(3)]
    assert len({design.seed for design in designs}) > 1
    assert draw(seed=designs[0].seed).treated.equals(designs[0].treated)
    assert f"seed {designs[0].seed}" in designs[0].summary()
    plain = sc.find_design(noise(), max_treated=2)
    assert plain.shortlist is None and plain.seed is None


def test_the_summary_sets_the_draw_beside_the_optimum(drawn, texas):
    optimal = sc.find_design(texas, fit=96, blank=31, max_treated=3)
    row = next(line for line in drawn.summary().splitlines() if line.startswith("  optimal"))
    assert ", ".join(optimal.treated.index) in row
    assert drawn.lower_bound == pytest.approx(optimal.objective_value)
    assert drawn.summary().count("(drawn)") == 1


@pytest.mark.parametrize(
    ("is_drawn", "options", "test", "forecast"),
    [
        (True, {}, "randomization", True),
        (True, {"estimator": "gap"}, "randomization", False),
        (True, {"test": "placebo"}, "placebo", True),
        (True, {"test": "permutation"}, "permutation", False),
        (False, {}, "placebo", True),
        (False, {"test": "permutation"}, "permutation", False),
        (False, {"estimator": "gap"}, "permutation", False),
        (False, {"test": "placebo"}, "placebo", True),
        (False, {"test": "placebo", "estimator": "gap"}, "placebo", False),
    ],
)
def test_defaults_and_every_display(drawn, texas, is_drawn, options, test, forecast):
    design = drawn if is_drawn else sc.find_design(texas, fit=96, blank=31, max_treated=2)
    result = design.estimate(texas, **options)
    assert f"two-sided {test}" in result.summary()
    assert (result.total is not None) == forecast
    power = design.power(6, **options)
    assert f"{test}, on the {'forecast' if forecast else 'gap'}" in power.summary()
    assert 0 < power.detectable["effect"].item() < np.inf
    for kind in ["gaps", "paths"] + ["placebos"] * (test != "permutation"):
        assert result.plot(kind=kind).lines
    plt.close("all")


def test_a_saved_draw_keeps_its_shortlist_even_on_revised_data(drawn, texas, tmp_path, monkeypatch):
    drawn.save(tmp_path / "design.json")
    assert json.loads((tmp_path / "design.json").read_bytes())["release"] == sc.__version__
    monkeypatch.setattr("scdesign.workflow.draw.shortlist", None)
    loaded = sc.load_design(tmp_path / "design.json")
    assert loaded.shortlist.equals(drawn.shortlist)
    assert words(loaded).replace(f" saved by scdesign {sc.__version__}", "") == words(drawn)
    assert loaded.estimate(texas).summary() == drawn.estimate(texas).summary()
    assert loaded.power(6, panel=texas).detectable.equals(drawn.power(6).detectable)
    with pytest.raises(ValueError, match="Pass panel="):
        loaded.power(6)
    with pytest.warns(UserWarning, match="revised.*other_outcome=True"):
        revised = loaded.estimate(sc.Panel(texas.outcomes + 1))
    assert revised.placebos.shape[1] == len(drawn.shortlist)


@pytest.mark.parametrize("test", ["permutation", "placebo", "randomization"])
def test_an_end_is_like_a_shorter_panel_and_a_second_outcome_is_no_revision(drawn, texas, test):
    logs = np.log(texas.outcomes)
    options = {"test": test, "other_outcome": True, "start": "2014-10-01"}
    ended = drawn.estimate(sc.Panel(logs), end="2015-02-01", **options)
    shorter = drawn.estimate(sc.Panel(logs.loc[:, :"2015-02-01"]), keep=True, **options)
    assert len(ended.effects) == 5
    assert ended.summary() == shorter.summary()


@pytest.mark.slow
def test_power_with_lifts_matches_planting_them():
    """Over ten histories, since one history's few replays state its power only roughly."""
    random = np.random.default_rng(1)
    found = []
    for seed in range(10):
        sizes = random.lognormal(3, 0.8, (20, 1))
        past = sizes + random.normal(size=(20, 200))
        design = draw(sc.Panel(past), length=5, seed=seed)
        power = design.power(5, proportional=True, both_signs=True, effects=[1])
        lift = power.detectable["percent"].item() / 100
        for sign in (1, -1) * 15:
            future = sizes + random.normal(size=(20, 5))
            future[design.treated.index] += sign * lift * sizes[design.treated.index]
            found.append(design.estimate(sc.Panel(np.hstack([past, future]))).p_value <= 0.05)
    assert np.mean(found) == pytest.approx(0.8, abs=0.1)
    assert not power.curve.equals(design.power(5, effects=[1]).curve)


def test_power_against_both_signs_is_the_mean_of_each(texas):
    design = sc.find_design(texas, fit=96, blank=31, max_treated=2)
    each = design.power(4, effects=[40, -40]).curve[4]
    assert each[40] != each[-40]
    assert design.power(4, effects=[40], both_signs=True).curve[4].item() == each.mean()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: draw(length=21), "too short for a length of 21.*42.*Add history"),
        (lambda: draw().power(30), "too short for a length of 30"),
        (lambda: draw(candidates=1), "candidates is 1"),
        (lambda: draw(max_treated=None), "max_treated is None"),
        (lambda: draw(seed=-1), "seed is -1"),
        (lambda: draw(constraints=sc.Constraints(never_treat=range(9))), "one set.*find_controls"),
        (lambda: draw(constraints=sc.Constraints(never_treat=range(12))), "No design meets"),
        (lambda: sc.find_design(noise()).estimate(noise(12, 44), test="randomization"), "draw_d"),
        (lambda: sc.find_design(noise()).power(test="randomization"), "draw_design"),
        (lambda: draw().estimate(noise(), bias_correction=True), "no longer be exact"),
        (
            lambda: draw().estimate(
                noise(), test="placebo", estimator="forecast", bias_correction=True
            ),
            "needs none",
        ),
        (lambda: draw().estimate(noise(), test="permutation", estimator="forecast"), "has seen"),
        (lambda: draw().estimate(noise(), estimator="mean"), "estimator is 'mean'"),
        (lambda: draw(fit=20, blank=10).estimate(noise(), end=25), "end=25.*begins at 30"),
        (lambda: draw(sc.Panel(-noise().outcomes)).power(proportional=True), "positive mean"),
        (lambda: sc.find_controls(noise(), []), "names 0 of the 12"),
        (lambda: sc.find_controls(noise(), range(12)), "leave at least one"),
        (lambda: sc.find_controls(noise(), [1, 1]), "repeats the unit 1"),
        (lambda: sc.find_controls(noise(), ["Paris"]), "treated names the unit 'Paris'"),
        (lambda: sc.find_controls(noise(), 1, constraints=sc.Constraints(never_treat=1)), "disagr"),
        (lambda: sc.find_controls(noise(), 1, constraints=sc.Constraints(must_treat=2)), "disagr"),
    ],
)
def test_bad_input_names_the_remedy(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"panel": noise(5), "max_treated": 2}, "only 10 candidates, too few for alpha=0.05"),
        ({"panel": noise(25), "max_treated": 1}, "one treated unit"),
        ({"constraints": sc.Constraints(must_treat=[4])}, "4 in every candidate"),
    ],
)
def test_a_weak_draw_is_warned_of(options, message):
    with pytest.warns(UserWarning, match=message):
        draw(**options)


def test_the_controls_of_chosen_units_are_cvxpys(tmp_path):
    panel = sc.Panel(noise().outcomes, covariates=np.arange(12), weights=np.arange(1, 13))
    limits = sc.Constraints(never_control=[0], neighbors=[(2, 3)])
    design = sc.find_controls(panel, [7, 2, 9], blank=0, constraints=limits)
    x, donors = brute_force.predictors(panel), [1, 4, 5, 6, 8, 10, 11]
    v = cp.Variable(7, nonneg=True)
    misfit = cp.sum_squares(v @ x[donors] - x[[2, 7, 9]].mean(axis=0))
    cp.Problem(cp.Minimize(misfit), [cp.sum(v) == 1]).solve(cp.CLARABEL)
    assert design.treated.to_dict() == pytest.approx(dict.fromkeys([2, 7, 9], 1 / 3))
    np.testing.assert_allclose(design.control.reindex(donors).fillna(0), v.value, atol=1e-5)
    assert design.control.index.isin(donors).all()
    design.save(tmp_path / "design.json")
    assert sc.load_design(tmp_path / "design.json").control.equals(design.control)


class TestAdjacency:
    @pytest.fixture
    def ring(self, tmp_path):
        """20 units in a ring, as a file whose headings come back as text."""
        pd.DataFrame(np.roll(np.eye(20, dtype=int), 1, axis=1)).to_csv(tmp_path / "ring.csv")
        return tmp_path / "ring.csv"

    @pytest.mark.parametrize("index_col", [0, None])
    def test_a_wider_table_is_like_its_pairs(self, ring, index_col, tmp_path):
        table = sc.Constraints(neighbors=pd.read_csv(ring, index_col=index_col))
        pairs = sc.Constraints(neighbors=[(j, j + 1) for j in range(11)])
        designs = [sc.find_design(noise(), max_treated=3, constraints=c) for c in (table, pairs)]
        assert designs[0].control.equals(designs[1].control)
        designs[0].save(tmp_path / "design.json")
        assert sc.load_design(tmp_path / "design.json").constraints == pairs
        window = {"fit": 20, "blank": 8, "length": 2, "trials": 2, "alpha": 0.3, "max_treated": 2}
        rates = [sc.backtest(noise(), constraints=c, **window) for c in (table, pairs)]
        assert rates[0].equals(rates[1])

    def test_a_doubtful_table_is_refused(self, ring):
        table = pd.read_csv(ring, index_col=0)
        with pytest.raises(ValueError, match="lacks the unit 20, 21"):
            sc.find_design(noise(22), constraints=sc.Constraints(neighbors=table))
        with pytest.raises(ValueError, match="has 35 for '0' and '1'"):
            sc.Constraints(neighbors=35 * table)
        with pytest.raises(ValueError, match="are not its columns"):
            sc.Constraints(neighbors=table.iloc[:5])

    def test_the_table_of_media_markets(self):
        table = pd.read_csv(download("dma_adjacency.csv"), index_col=0)
        markets = table.index[table.index.str.endswith("TX")]
        panel = sc.Panel(noise(len(markets)).outcomes.set_axis(markets))
        design = draw(panel, constraints=sc.Constraints(neighbors=table))
        assert table.loc[design.treated.index, markets].to_numpy().any()
        assert not table.loc[design.treated.index, design.control.index].to_numpy().any()
