"""What find_design promises beyond optimality: invariance, roles, periods and large problems."""

import _thread
import subprocess
import sys
import threading

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.paper import simulate
from scdesign.solvers import driver, meter
from tests.solvers import brute_force

OBJECTIVES = [sc.Base(), sc.WeaklyTargeted(2), sc.UnitLevel(0.5), sc.Penalized(0.1, 0.02)]


def random_panel(units=9, periods=16, seed=0):
    return sc.Panel(np.random.default_rng(seed).normal(size=(units, periods)))


def assert_same(ours, theirs):
    for side in ("treated", "control"):
        pd.testing.assert_series_equal(
            getattr(ours, side).sort_index(), getattr(theirs, side).sort_index(), atol=1e-7
        )
    assert ours.objective_value == pytest.approx(theirs.objective_value)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_rescaling_shifting_and_reordering_change_nothing(objective):
    rng, panel = np.random.default_rng(1), random_panel()
    moved = panel.outcomes * 10.0 ** rng.integers(-3, 9, 16) + 100 * rng.normal(size=16)
    moved = moved.iloc[rng.permutation(9), np.r_[rng.permutation(12), 12:16]]
    options = {"fit": 12, "max_treated": 3, "keep": True}  # a rescaled period looks like a jump
    designs = [sc.find_design(p, objective, **options) for p in (panel, sc.Panel(moved))]
    assert_same(*designs)


@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_agrees_with_cvxpy_on_the_papers_model(objective):
    panel = simulate("nonlinear", 4, units=9).panel()
    fast, slow = (
        sc.find_design(panel, objective, fit=20, max_treated=4, solver=solver)
        for solver in ("auto", "cvxpy")
    )
    assert fast.objective_value == pytest.approx(slow.objective_value, rel=1e-6)
    assert fast.treated.to_dict() == pytest.approx(slow.treated.to_dict(), abs=1e-4)


@pytest.mark.parametrize("seed", range(8))
def test_the_smaller_side_is_treated_and_on_a_tie_the_first(seed):
    design = sc.find_design(random_panel(8, seed=seed))
    treated, control = design.treated, design.control
    assert (len(treated), treated.index[0]) < (len(control), control.index[0])


def test_sides_are_not_swapped_against_a_constraint():
    free = sc.find_design(random_panel())
    banned = sc.Constraints(never_treat=free.treated.index[:1])
    mirror = sc.find_design(random_panel(), constraints=banned)
    assert mirror.treated.to_dict() == pytest.approx(free.control.to_dict())


def test_unit_level_controls_add_up_to_the_aggregate():
    design = sc.find_design(random_panel(), sc.UnitLevel(0.1))
    assert len(design.treated) > 1
    assert design.unit_controls.sum(axis=1).tolist() == pytest.approx([1] * len(design.treated))
    assert (design.treated @ design.unit_controls).to_dict() == pytest.approx(
        design.control.to_dict()
    )


def test_each_cluster_carries_its_population_share():
    panel = sc.Panel(random_panel().outcomes, weights=np.arange(1, 10))
    clusters = pd.Series(list("aabbbabab"))
    design = sc.find_design(panel, clusters=clusters.to_dict(), max_treated=3)
    for side in (design.treated, design.control):
        shares = side.groupby(clusters).sum().to_dict()
        assert shares == pytest.approx(panel.weights.groupby(clusters).sum().to_dict())


def test_a_predictor_weight_of_two_counts_the_predictor_twice():
    outcomes = random_panel().outcomes
    weighted = sc.find_design(sc.Panel(outcomes), fit=12, predictor_weights={3: 2, 5: 0})
    outcomes[5] = outcomes[3]
    assert_same(weighted, sc.find_design(sc.Panel(outcomes), fit=12))


@pytest.mark.parametrize(
    ("periods", "fit", "blank"),
    [
        ({}, range(12), range(12, 16)),
        ({"fit": 10}, range(10), range(10, 16)),
        ({"blank": 3}, range(13), range(13, 16)),
        ({"fit": 10, "blank": 2}, range(10), [10, 11]),
        ({"fit": range(2, 12), "blank": 2}, range(2, 12), [12, 13]),
        ({"blank": [12, 3]}, [0, 1, 2, *range(4, 12)], [3, 12]),
    ],
)
def test_periods(periods, fit, blank):
    design = sc.find_design(random_panel(), **periods)
    assert (list(design.fit_periods), list(design.blank_periods)) == (list(fit), list(blank))


def test_dates_may_be_given_as_text(texas):
    design = sc.find_design(texas, fit=60, blank=["2010-01", "2010-02-01"], max_treated=1)
    assert list(design.blank_periods) == [pd.Timestamp(2010, 1, 1), pd.Timestamp(2010, 2, 1)]


def test_only_the_fitting_periods_choose_the_weights():
    outcomes = random_panel().outcomes
    outcomes.iloc[:, 10:] = 0.0
    assert_same(*(sc.find_design(p, fit=10, blank=2) for p in (random_panel(), sc.Panel(outcomes))))


def test_more_units_than_predictors_warns_and_points_to_the_penalty():
    with pytest.warns(UserWarning, match="more units.*Penalized") as caught:
        sc.find_design(random_panel(), fit=3)
    assert caught[0].filename == __file__


def test_a_panel_cannot_be_changed_from_outside():
    values = np.ones((2, 3))
    panel = sc.Panel(values)
    values[0, 0], copy = 5, panel.outcomes
    copy.iloc[0, 1] = 5
    assert (panel.outcomes == 1).all(axis=None)
    with pytest.raises(AttributeError):
        panel.outcomes = copy


def test_compare_caps_lists_each_optimum():
    table = sc.compare_caps(random_panel(7), caps=[1, 2, 3], fit=16)
    values = brute_force.values(random_panel(7), sc.Base(), max_treated=3)
    best = [min(v for units, v in values.items() if len(units) <= cap) for cap in (1, 2, 3)]
    assert table["objective"].tolist() == pytest.approx(best)


def test_compare_caps_never_worsens_where_a_search_is_cut_short(monkeypatch):
    monkeypatch.setattr(driver, "SECOND", 1e3)
    panel, caps = random_panel(40, 60), range(19, 0, -1)
    alone = [sc.find_design(panel, max_treated=cap).objective_value for cap in caps]
    assert alone != sorted(alone)
    table = sc.compare_caps(panel, caps=caps)
    assert table["objective"].tolist() == [min(alone[place:]) for place in range(len(caps))]


@pytest.mark.parametrize("clustered", [False, True])
@pytest.mark.parametrize("time_limit", [1e-6, 0.3])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_a_search_cut_short_still_meets_every_constraint(objective, time_limit, clustered):
    constraints = sc.Constraints(
        costs=dict(enumerate(np.random.default_rng(0).uniform(1, 3, 120))),
        budget=30,
        must_treat=[7],
        never_control=range(20),
        neighbors=[(j, j + 1) for j in range(119)],
    )
    options = {"min_treated": 5, "max_treated": 18, "constraints": constraints}
    clusters = np.arange(120) % 3 if clustered else None
    panel = random_panel(120, 200)
    design = sc.find_design(panel, objective, time_limit=time_limit, clusters=clusters, **options)
    brute_force.check_constraints(design, **options)
    assert not design.optimal and 0 <= design.lower_bound < design.objective_value


@pytest.mark.parametrize("clusters", [None, np.arange(14) % 2], ids=["plain", "clustered"])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=str)
def test_the_bound_is_honest_wherever_the_search_stops(objective, clusters, monkeypatch):
    panel, options = random_panel(14, 24), {"max_treated": 6, "clusters": clusters}
    optimum = sc.find_design(panel, objective, **options).objective_value
    stopped = 0
    for work in np.geomspace(1, 1e6, 15):
        monkeypatch.setattr(driver, "SECOND", work)
        design = sc.find_design(panel, objective, **options)
        assert design.lower_bound <= optimum * (1 + 1e-9) <= design.objective_value * (1 + 2e-9)
        stopped += not design.optimal
    assert stopped


def test_a_hopeless_proof_is_given_up_and_the_design_repeats(monkeypatch):
    monkeypatch.setattr(driver, "SECOND", driver.SECOND / 60)  # so that work ends it, not the clock
    designs = [sc.find_design(random_panel(60, 90), max_treated=20) for _ in range(2)]
    assert not designs[0].optimal
    assert designs[0].treated.equals(designs[1].treated)


def test_ctrl_c_stops_the_search_and_its_thread(monkeypatch):
    finished, search = threading.Event(), driver._search

    def interrupted(*arguments):
        _thread.interrupt_main()
        search(*arguments)
        finished.set()

    driver.warm_up()
    monkeypatch.setattr(driver, "_search", interrupted)
    with pytest.raises(KeyboardInterrupt):
        sc.find_design(random_panel(80, 120), time_limit=None)
    assert finished.wait(120)


def test_a_long_search_shows_progress(monkeypatch, capsys):
    monkeypatch.delenv("SCDESIGN_PROGRESS", raising=False)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(meter, "QUIET_SECONDS", 0)
    sc.find_design(random_panel(80, 120), time_limit=1)
    assert "proved" in capsys.readouterr().err


def test_importing_the_package_stays_light():
    code = "import sys, scdesign; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "scdesign" in loaded.split()
    assert not {"cvxpy", "matplotlib", "IPython", "jupyter_client", "nbformat"} & set(
        loaded.split()
    )


@pytest.mark.parametrize("spell", [pd.Timestamp, pd.Timestamp.date, lambda day: f"{day:%Y-%m-%d}"])
def test_dates_are_put_in_order(spell):
    days = [spell(day) for day in pd.date_range("2024-01-29", periods=5)]
    assert list(sc.Panel(pd.DataFrame(1, [0, 1], days[::-1])).periods) == days


def test_costs_are_copied():
    costs = np.ones(9)
    constraints = sc.Constraints(costs=costs, budget=3)
    costs *= 100
    assert len(sc.find_design(random_panel(), constraints=constraints).treated) == 3


def test_a_cap_of_none_is_no_cap():
    panel = sc.Panel(np.random.default_rng(0).normal(size=(8, 30)))
    table = sc.compare_caps(panel, caps=[1, None, 2])
    assert list(table.index) == [1, None, 2]
    assert table["objective"].iloc[1] == sc.find_design(panel).objective_value
