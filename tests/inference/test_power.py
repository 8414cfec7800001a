"""The stated power, against experiments that are really run."""

from functools import partial

import numpy as np
import pytest

import scdesign as sc
from tests.markets import markets, scaled

pytestmark = pytest.mark.expects("DependenceWarning")
FIT, BLANK, LENGTH, UNITS = 30, 24, 6, 22
PANELS = 150


def outcomes(seed, drift=0.0):
    random, periods = np.random.default_rng(seed), FIT + BLANK + LENGTH
    common = random.uniform(size=(UNITS, 3)) @ random.normal(size=(3, periods))
    noise, steps = random.normal(size=(2, UNITS, periods))
    return 100 + 3 * common + noise + drift * steps.cumsum(axis=1)


def find(values):
    return sc.find_design(sc.Panel(values[:, : FIT + BLANK]), fit=FIT, max_treated=2)


@pytest.fixture(scope="module")
def design():
    return find(outcomes(0))


@pytest.mark.parametrize("test", ["permutation", "placebo"])
@pytest.mark.parametrize("drift", [0, 0.3], ids=["independent", "drifting"])
@pytest.mark.slow
def test_the_stated_power_comes_true(test, drift):
    found, stated_alarms = [], []
    for seed in range(PANELS):
        values = outcomes(seed, drift)
        design = find(values)
        stated = design.power(LENGTH, effects=[0], test=test).detectable.loc[LENGTH]
        planted = values.copy()
        planted[design.treated.index, -LENGTH:] += stated["effect"]
        found.append([design.estimate(sc.Panel(v), test=test).p_value for v in (values, planted)])
        stated_alarms.append(stated["false alarms"])
    alarms, power = np.mean(np.array(found) <= 0.05, axis=0)
    assert power == pytest.approx(0.8, abs=0.1)
    if test == "permutation" and drift:
        # Drift breaks this test's level, and the plan must own up to that.
        assert alarms > 0.1
        assert alarms == pytest.approx(np.mean(stated_alarms), abs=0.1)
    else:
        assert alarms == pytest.approx(0.05, abs=0.04)


@pytest.mark.parametrize("make", [sc.find_design, partial(sc.draw_design, length=8, seed=0)])
@pytest.mark.expects("OverfittingWarning", "ShortlistWarning")
@pytest.mark.slow
def test_it_comes_true_with_a_history_of_three_times_the_length(make):
    found = []
    for seed in range(PANELS):
        sales = markets(seed, periods=32, walk=0.01)
        design = make(sc.Panel(sales.iloc[:, :24]), max_treated=3)
        lift = design.power(8, effects=[0], proportional=True).detectable.loc[8, "percent"]
        planted = scaled(sales, design.treated.index, 24, 32, 1 + lift / 100)
        found.append(design.estimate(sc.Panel(planted)).p_value <= 0.05)
    assert 0.75 <= np.mean(found) <= 0.9


@pytest.mark.parametrize("test", ["permutation", "placebo"])
def test_longer_experiments_and_one_side_detect_less(design, test):
    both = design.power([2, 8], test=test)
    assert both.detectable["effect"][8] < both.detectable["effect"][2]
    assert both.curve.iloc[0].max() < 0.1 < 0.9 < both.curve.iloc[-1].min()
    up, down = (
        design.power(8, effects=[0], test=test, alternative=side).detectable["effect"][8]
        for side in ("greater", "less")
    )
    assert down < 0 < up < both.detectable["effect"][8]


@pytest.mark.parametrize("test", ["permutation", "placebo"])
def test_the_curve_and_the_percentage_match_the_effect(design, test):
    effect, percent, _ = design.power(4, effects=[0], target=0.6, test=test).detectable.loc[4]
    curve = design.power(4, effects=(e for e in [effect]), test=test).curve
    assert curve.iloc[0, 0] == pytest.approx(0.6, abs=0.01)
    level = design.treated @ outcomes(0)[design.treated.index, FIT : FIT + BLANK].mean(axis=1)
    assert percent == pytest.approx(100 * effect / level)


def test_no_experiment_period_is_read(design):
    values = outcomes(0)
    values[:, -LENGTH:] = 1e6
    power = design.power(4, effects=[1], test="placebo", panel=sc.Panel(values))
    assert power.curve.equals(design.power(4, effects=[1], test="placebo").curve)


@pytest.mark.parametrize(
    ("test", "message"), [("permutation", "cannot reject"), ("placebo", "too small")]
)
def test_nothing_is_detectable_where_the_test_cannot_reject(design, test, message):
    with pytest.warns(UserWarning, match=message):
        power = design.power(1, alpha=0.01, test=test)
    assert power.detectable["effect"][1] == np.inf
    assert not power.curve.any(axis=None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"lengths": []}, "lengths is empty"),
        ({"lengths": [4, 0]}, "lengths is 0"),
        ({"target": 80}, "target is 80"),
        ({"lengths": 2, "effects": [np.nan]}, "effects holds"),
    ],
)
def test_bad_options_are_named(design, options, message):
    with pytest.raises(ValueError, match=message):
        design.power(**options)


def test_power_needs_blank_periods():
    with pytest.raises(ValueError, match="at least 3 blank periods"):
        sc.find_design(sc.Panel(outcomes(0)), blank=2, max_treated=2).power(test="permutation")
