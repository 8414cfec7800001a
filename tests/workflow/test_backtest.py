"""The backtest, against trials made by hand through the public interface."""

import numpy as np
import pandas as pd
import pytest

import scdesign as sc

WINDOW = {"fit": 30, "blank": 12, "length": 4}
MEASURES = ["false alarms", "coverage", "power", "error", "distance"]


def noise(units=28, periods=400):
    return np.random.default_rng(0).normal(size=(units, periods))


def part_of(outcomes, trial):
    random = np.random.default_rng([3, trial])
    units, first = np.sort(random.choice(34, 27, replace=False)), random.integers(139 - 45)
    return outcomes.iloc[units, first : first + 46]


def by_hand(design, part, lifts, **options):
    """A backtest's five measures. `lifts` is what each unit would gain if it were treated."""
    null = design.estimate(sc.Panel(part), alpha=0.2, **options)
    ends = null.effects if options["test"] == "permutation" else null.totals.iloc[:1]
    found, errors = [], []
    for sign in (1, -1):
        planted = part.copy()
        for unit in design.treated.index:
            planted.loc[unit, part.columns[-4:]] += sign * lifts[unit]
        real = design.estimate(sc.Panel(planted), alpha=0.2, keep=True, **options)
        found.append(real.p_value <= 0.2)
        errors.append(abs(real.totals["estimate"]["average"] - sign * lifts.mean()))
    gaps = (design.treated @ part.loc[design.treated.index] - part.mean()).iloc[-4:]
    covered = ends.eval("lower <= 0 <= upper").mean()
    distance = np.sqrt(np.mean(gaps**2))
    return [null.p_value <= 0.2, covered, np.mean(found), np.mean(errors), distance]


def assert_same_rates(rates, expected):
    """The forecast's error is only near, since a planted effect may move the market's median."""
    for test, row in zip(rates.index, expected, strict=True):
        slack = 1e-3 if test in ("forecast", "randomization") else 1e-7
        np.testing.assert_allclose(rates.loc[test].drop("error"), np.delete(row, 3))
        assert rates.loc[test, "error"] == pytest.approx(row[3], rel=slack)


def lifts_in(part, optimal, proportional):
    sizes = part.iloc[:, 30:42].mean(axis=1) ** proportional
    return 2 * optimal.fit_quality["rms gap"]["blank"] * sizes / sizes.mean()


@pytest.mark.expects("DependenceWarning", "PoorFitWarning")
@pytest.mark.parametrize("proportional", [False, True])
def test_the_rates_are_those_of_estimate(texas, proportional):
    analyses = [{"test": "permutation"}, {"test": "placebo", "estimator": "gap"}, {"test": None}]
    trials = []
    for trial in range(6):
        part = part_of(texas.outcomes, trial)
        design = sc.find_design(sc.Panel(part), fit=30, blank=12, max_treated=2)
        lifts = lifts_in(part, design, proportional)
        trials.append([by_hand(design, part, lifts, **options) for options in analyses])
    options = {"trials": 6, "alpha": 0.2, "seed": 3, "max_treated": 2, **WINDOW}
    options["proportional"] = proportional
    methods = ["permutation", "placebo", "forecast"]
    rates = sc.backtest(texas, methods=methods, measures=MEASURES, **options)
    assert_same_rates(rates, np.mean(trials, axis=0))
    assert sc.backtest(texas, **options).equals(rates.iloc[:, :3])


@pytest.mark.expects("PoorFitWarning")
def test_a_drawn_designs_rates_are_the_mean_over_its_draws(texas):
    part = part_of(texas.outcomes, 0)
    periods = {"fit": 30, "blank": 12, "max_treated": 2}
    lifts = lifts_in(part, sc.find_design(sc.Panel(part), **periods), True)
    seeds = {np.random.default_rng(seed).integers(40): seed for seed in range(400)}
    draws = [sc.draw_design(sc.Panel(part), length=4, seed=s, **periods) for s in seeds.values()]
    assert len({tuple(design.treated.index) for design in draws}) == 40
    expected = np.mean([by_hand(design, part, lifts, test=None) for design in draws], axis=0)
    options = {"methods": ["randomization", "random draw"], "measures": MEASURES, "alpha": 0.2}
    rates = sc.backtest(texas, length=4, trials=1, seed=3, proportional=True, **periods, **options)
    assert_same_rates(rates.iloc[:1], [expected])
    assert rates.loc["random draw", "false alarms"] == pytest.approx(0.2)
    assert 0 < rates.loc["randomization", "false alarms"] <= 0.2 + 1e-12  # doubt adds caution
    assert rates["distance"].is_monotonic_increasing


@pytest.mark.slow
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


def test_a_trial_that_stops_is_counted_and_is_no_rejection():
    sales = 100 + noise(periods=46)
    sales[0, -2:] = 0
    options = {"constraints": sc.Constraints(must_treat=[0]), "max_treated": 2, **WINDOW}
    options |= {"trials": 6, "methods": ["permutation", "forecast"]}
    rates = sc.backtest(sc.Panel(sales), measures=["false alarms", "stops"], **options)
    assert rates.loc["permutation", "stops"] == 0
    assert 0 < rates.loc["forecast", "stops"] <= 1 - rates.loc["forecast", "false alarms"]
    with pytest.warns(sc.warnings.ReplicationWarning, match="of the trials stopped"):
        sc.backtest(sc.Panel(sales), **options)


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
        ({"methods": ["lottery"]}, "methods is 'lottery'"),
        ({"measures": []}, "measures is"),
        ({"methods": "randomization"}, "needs max_treated"),
        ({"constraints": sc.Constraints(never_treat=["Paris"])}, "'Paris', which is not in"),
        ({"constraints": sc.Constraints(never_treat=range(28))}, "No design meets"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        sc.backtest(sc.Panel(noise()), **{**WINDOW, "trials": 2, **options})


def test_a_periods_weight_applies_in_the_trials_that_fit_on_it(texas):
    window = {"fit": 24, "blank": 12, "length": 4, "max_treated": 2, "trials": 6}
    short = sc.Panel(texas.outcomes.iloc[:, :44])

    def distance(weights):
        rates = sc.backtest(short, **window, measures="distance", predictor_weights=weights)
        return rates["distance"].iloc[0]

    assert distance({short.periods[-1]: 1000}) == distance(None)  # never a fitting period
    assert distance({short.periods[10]: 1000}) != distance(None)
