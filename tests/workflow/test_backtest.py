"""The backtest, against trials made by hand through the public interface."""

import numpy as np
import pandas as pd
import pytest

import scdesign as sc

WINDOW = {"fit": 30, "blank": 12, "length": 4}


def noise(units=28, periods=400):
    return np.random.default_rng(0).normal(size=(units, periods))


@pytest.mark.filterwarnings("ignore:The blank gaps show")
def test_the_rates_are_those_of_estimate(texas):
    outcomes, trials = texas.outcomes, []
    for trial in range(10):
        random = np.random.default_rng([3, trial])
        units, first = np.sort(random.choice(34, 27, replace=False)), random.integers(139 - 45)
        part = outcomes.iloc[units, first : first + 46]
        design = sc.find_design(sc.Panel(part), fit=30, blank=12, max_treated=2)
        planted, rows = part.copy(), []
        planted.loc[design.treated.index, part.columns[-4:]] += (
            2 * design.fit_quality["rms gap"]["blank"]
        )
        for test in ("permutation", "placebo"):
            null, real = (
                design.estimate(sc.Panel(p), test=test, alpha=0.2) for p in (part, planted)
            )
            ends = null.effects if test == "permutation" else null.totals.iloc[:1]
            covered = ends.eval("lower <= 0 <= upper").mean()
            rows.append([null.p_value <= 0.2, covered, real.p_value <= 0.2])
        trials.append(rows)
    rates = sc.backtest(texas, **WINDOW, trials=10, alpha=0.2, seed=3, max_treated=2)
    np.testing.assert_allclose(rates, np.mean(trials, axis=0))


def test_drift_misleads_the_permutation_test_alone():
    steady, drifting = (
        sc.backtest(sc.Panel(values), **WINDOW, trials=80, max_treated=2)["false alarms"]
        for values in (noise(), noise().cumsum(axis=1))
    )
    assert steady.max() <= 0.1
    assert drifting["placebo"] <= 0.1 < 0.2 < drifting["permutation"]


def test_options_that_name_units_follow_the_sample():
    names = [f"city {j}" for j in range(28)]
    limits = sc.Constraints(
        costs=dict.fromkeys(names, 1),
        budget=3,
        must_treat=names[:1],
        never_treat=names[1:4],
        never_control=names[4:6],
        neighbors=[names[:2], names[6:8]],
    )
    panel = sc.Panel(pd.DataFrame(noise(), names), covariates=np.arange(28), weights=range(1, 29))
    options = {"constraints": limits, "clusters": [0, 1] * 14, "max_treated": 3}
    first, again = (sc.backtest(panel, **WINDOW, trials=5, **options) for _ in range(2))
    assert first.equals(again)


def test_a_small_panel_is_reported_and_its_cap_is_narrowed():
    with pytest.warns(UserWarning, match="keep 4 of the 5 units.*too small"):
        rates = sc.backtest(sc.Panel(noise(5)), **WINDOW, trials=3, max_treated=4)
    assert rates.loc["placebo"].tolist() == [0, 1, 0]


def test_trials_without_a_design_are_counted_out():
    only_first = sc.Constraints(never_treat=range(1, 28))
    with pytest.warns(UserWarning, match=r"Left out \d+ trials"):
        sc.backtest(sc.Panel(noise()), **WINDOW, trials=12, alpha=0.2, constraints=only_first)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": 390}, "is 406, but the panel has 400 periods"),
        ({"blank": 2}, "blank is 2"),
        ({"trials": 0}, "trials is 0"),
        ({"alpha": 1}, "alpha is 1"),
        ({"constraints": sc.Constraints(never_treat=["Paris"])}, "'Paris', which is not in"),
        ({"constraints": sc.Constraints(never_treat=range(28))}, "No design meets"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sc.backtest(sc.Panel(noise()), **{**WINDOW, "trials": 2, **options})
