"""`paper.monte_carlo`: the paper's own row, any workers, and methods that go wrong."""

import importlib
import warnings

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign import paper
from scdesign.paper.comparisons import compare
from scdesign.paper.experiments import run_designs

pytestmark = pytest.mark.expects("ReplicationWarning")

# As in a notebook, these live in no module that a worker could import.
NOTEBOOK = """
import scdesign as sc
from scdesign import paper

CAP = 3

def synthetic(history, treat, rng):
    design = sc.find_design(history, fit=20, max_treated=CAP)
    return design.estimate(treat(design.treated)).effects["estimate"]

def at_random(history, treat, rng):
    unit = rng.choice(history.units)
    outcomes = treat(unit).outcomes.iloc[:, -5:]
    return outcomes.loc[unit] - outcomes.drop(unit).mean()

methods = {"cap 3": synthetic, "random": at_random}
results = paper.monte_carlo(lambda seed: paper.simulate("linear", seed), methods, replications=n)
"""


@pytest.fixture(autouse=True)
def one_worker(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDESIGN_STORE", str(tmp_path))
    monkeypatch.setenv("SCDESIGN_WORKERS", "1")
    monkeypatch.delenv("SCDESIGN_SCHEDULER", raising=False)


def race_from_a_notebook(replications=12):
    names = {"__name__": "__main__", "n": replications}
    exec(NOTEBOOK, names)
    return names["results"]


def test_one_worker_and_two_give_the_errors_behind_the_papers_tables(monkeypatch):
    alone = race_from_a_notebook()
    monkeypatch.setenv("SCDESIGN_WORKERS", "2")
    assert race_from_a_notebook().equals(alone)

    assert alone.index.names == ["method", "seed"]
    tables = run_designs("linear", range(1, 13))
    expected = [
        table.sort_index().xs(("exact", "Constrained", "3"))[["MAE", "RMSE"]] for table in tables
    ]
    assert alone.loc["cap 3"].to_numpy() == pytest.approx(np.hstack(expected))


@pytest.mark.slow
def test_a_thousand_replications_give_the_exact_row_of_table_2():
    # The value is from an independent prototype, on the authors' draws.
    assert race_from_a_notebook(1000).loc["cap 3", "RMSE"].mean() == pytest.approx(1.356, abs=5e-4)


def small_world(seed):
    """Three units with effects of 1, 2 and 6, in two experiment periods."""
    untreated = pd.DataFrame(np.full((3, 6), 10.0))
    return paper.Simulation(untreated, untreated.iloc[:, -2:] + np.array([[1], [2], [6]]))


def run(method, **options):
    return paper.monte_carlo(small_world, {"mine": method}, replications=3, **options)


@pytest.mark.parametrize(
    ("units", "on_treated"),
    [(3, 6), ([1, 2], 1.5), (pd.Series({1: 3, 3: 1, 2: 0}), 2.25), ({2: 0.5}, 2)],
)
def test_both_estimands_by_hand(units, on_treated):
    def method(history, treat, rng):
        assert history.outcomes.shape == (3, 4)
        changed = treat(units).outcomes.ne(10).sum()
        assert list(changed[:4]) == [0] * 4 and changed[5] == changed[6] in (1, 2)
        return [0, 8]

    expected = []
    for truth in (3, on_treated):
        expected += [4, np.sqrt((truth**2 + (8 - truth) ** 2) / 2)]
    assert run(method).to_numpy() == pytest.approx(np.array([expected] * 3))


def test_a_methods_random_numbers_depend_on_the_seed_alone():
    def method(history, treat, rng):
        treat(1)
        return rng.normal(size=2)

    results = paper.monte_carlo(small_world, {"a": method, "b": method}, replications=4)
    assert results.loc["a"].equals(results.loc["b"])
    assert results.loc["a", "MAE"].is_unique


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (lambda history, treat, rng: 1 / 0, "ZeroDivisionError"),
        (lambda history, treat, rng: [0, 0], "called treat 0 times"),
        (lambda history, treat, rng: [treat(1), treat(2)], "called treat 2 times"),
        (lambda history, treat, rng: treat(1) and 0.5, r"shape \(\).*2 experiment periods"),
        (lambda history, treat, rng: treat(1) and [[0], [0]], r"shape \(2, 1\)"),
        (lambda history, treat, rng: treat(1) and [0, np.nan], "missing or infinite"),
        (lambda history, treat, rng: treat(0), "names the unit 0"),
        (lambda history, treat, rng: treat([]), "at least one unit"),
        (lambda history, treat, rng: treat({1: -1, 2: 2}), "zero or more"),
    ],
)
def test_a_faulty_method_is_named_with_the_seed(method, message):
    with pytest.raises(ValueError, match=f"'mine' failed with seed 1.*{message}"):
        run(method)


def test_a_faulty_world_is_named():
    with pytest.raises(ValueError, match=r"world failed with seed 1.*Return a Simulation"):
        paper.monte_carlo(str, {"mine": print}, replications=1)
    with pytest.raises(ValueError, match="each experiment period only"):
        paper.Simulation(np.ones((3, 6)), np.ones((3, 6)))


def test_a_methods_warnings_come_back_as_one():
    def method(history, treat, rng):
        warnings.warn("Look out.", stacklevel=1)
        return treat(1) and [0, 0]

    with pytest.warns(UserWarning, match="'mine' warned in 3 of 3.*Look out") as caught:
        run(method)
    assert len(caught) == 1


@pytest.mark.slow
def test_the_workers_see_a_module_that_was_edited_and_reloaded(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDESIGN_WORKERS", "2")
    monkeypatch.syspath_prepend(tmp_path)
    errors = []
    for guess in ("3", "13.0"):
        source = f"def method(history, treat, rng):\n    return treat(1) and [{guess}] * 2\n"
        (tmp_path / "my_methods.py").write_text(source)
        module = importlib.reload(importlib.import_module("my_methods"))
        errors.append(run(module.method)["MAE"].tolist())
    assert errors == [[0] * 3, [10] * 3]


# --- The tables' own Monte Carlo, at other sizes ---


def test_other_periods_and_factors_reach_the_tables():
    sizes = {"fit": 12, "blank": 4, "length": 3, "factors": 2}
    average, _ = run_designs("linear", [1, 2], units=8, **sizes)
    row = average.sort_index().xs(("exact", "Constrained", "2"))
    assert list(row.filter(like="estimate")) == ["estimate_17", "estimate_18", "estimate_19"]

    for seed in (1, 2):
        world = paper.simulate("linear", seed, units=8, history=16, length=3, factors=2)
        design = sc.find_design(world.panel(), fit=12, blank=4, max_treated=2)
        with warnings.catch_warnings(action="ignore"):
            result = design.estimate(world.panel(design))
        estimates = row.filter(like="estimate").loc[seed].tolist()
        assert estimates == pytest.approx(result.effects["estimate"].tolist())
        assert row.loc[seed, "p_value"] == pytest.approx(result.p_value)


def test_an_estimator_that_needs_more_units_is_left_blank():
    blank = compare("simulation", [1], units=8).droplevel("seed").isna()
    assert blank["REG"].all()
    assert blank["5-NN"].tolist() == [False, False, True, True]
    assert not blank.drop(columns=["REG", "5-NN"]).any(axis=None)
