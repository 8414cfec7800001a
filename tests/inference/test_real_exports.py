"""Ordinary situations in which an analysis must be right, or else warn."""

import json
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.inference.forecast import is_amount
from scdesign.warnings import (
    FalseLiftWarning,
    NewUnitWarning,
    OutdatedForecastWarning,
    RevisedHistoryWarning,
    UnfinishedPeriodWarning,
)
from tests.conftest import outside_file

CHOSEN = ["M03", "M07", "M11"]
HISTORY = 104


def markets(periods=HISTORY + 4, freq="7D", seed=0):
    rng = np.random.default_rng(seed)
    sales = 1000 * rng.lognormal(0, 0.6, (30, 1)) * (1 + 0.03 * rng.normal(size=periods))
    sales *= 1 + 0.02 * rng.normal(size=sales.shape)
    dates = pd.date_range("2023-01-02", periods=periods, freq=freq)
    return pd.DataFrame(sales, [f"M{j:02}" for j in range(30)], dates)


def net_sales(seed):
    """Six tiny regions have days below zero, and one week of the experiment doubles everywhere."""
    rng = np.random.default_rng(seed)
    orders = 80 * rng.lognormal(0, 0.9, (40, 1))
    orders[:6] = 2
    sales = rng.poisson(orders * np.where(np.arange(196) // 7 == 25, 2, 1)).astype(float)
    sales[:6] -= rng.poisson(0.7, (6, 196))
    return pd.DataFrame(30 * sales)


def analyse(design, sales, **options):
    return design.estimate(sc.Panel(sales), estimator="forecast", **options)


def lift_of(result):
    return result.totals.loc["percent", "estimate"]


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "design.json"
    history = sc.Panel(markets().iloc[:, :HISTORY])
    sc.draw_design(history, length=4, max_treated=3, seed=0).save(path)
    return sc.load_design(path)


def test_sales_with_refunds_are_an_amount_but_not_for_an_older_design(tmp_path):
    sales = net_sales(0)
    design = sc.draw_design(sc.Panel(sales.loc[:, :167]), length=28, max_treated=3, seed=0)
    sales.loc[design.treated.index, 168:] *= 1.1
    result = analyse(design, sales)
    assert lift_of(result) == pytest.approx(10, abs=2.5) and "an amount" in result.summary()

    replace(design, _plan=replace(design._plan, forecast_version=2)).save(tmp_path / "old.json")
    assert json.loads((tmp_path / "old.json").read_bytes())["format_version"] == 3
    with pytest.warns(OutdatedForecastWarning, match=f"second version.*{lift_of(result):.1f}%"):
        older = analyse(sc.load_design(tmp_path / "old.json"), sales)
    assert lift_of(older) > 20 and "additive" in older.summary()


def test_large_chosen_markets_show_nothing_when_small_ones_have_refunds():
    sales = net_sales(1)
    largest = sales.loc[:, :167].mean(axis=1).nlargest(5).index[2:]
    result = analyse(sc.find_controls(sc.Panel(sales.loc[:, :167]), largest), sales)
    assert abs(lift_of(result)) < 2 and result.p_value > 0.05


def test_small_refunds_in_markets_of_every_size_leave_an_amount():
    sales = markets().to_numpy()
    assert is_amount(np.where(np.random.default_rng(0).random(sales.shape) < 0.03, -30, sales))


def test_delays_and_growth_rates_stay_additive():
    assert not is_amount(sc.datasets.flight_delays().outcomes.to_numpy())
    assert not is_amount(markets().pct_change(axis=1).to_numpy()[:, 1:])


@pytest.mark.parametrize(
    ("kind", "freq", "history", "course"),
    [
        ("trend", "7D", 104, lambda t: 1.003**t),
        ("trend", "D", 200, lambda t: 0.998**t),
        ("season", "7D", 156, lambda t: 1 + 0.1 * (t % 52 < 10)),
        ("season", "7D", 52, lambda t: 1 + 0.1 * (t % 52 < 10)),
        ("season", "D", 365, lambda t: 1 + 0.15 * (t % 365 < 30)),
        ("season", "MS", 42, lambda t: 1 - 0.2 * (t % 12 >= 6)),
    ],
)
def test_a_course_of_their_own_gets_a_warning_of_the_right_size(kind, freq, history, course):
    sales = markets(history + 6, freq)
    sales.loc[CHOSEN] *= course(np.arange(history + 6))
    design = sc.find_controls(sc.Panel(sales.iloc[:, :history]), CHOSEN)
    with pytest.warns(FalseLiftWarning, match=f"a {kind} of their own") as caught:
        result = analyse(design, sales)
    size = re.search(r"false lift of (\S+)%", str(caught[0].message))[1]
    assert float(size.replace("−", "-")) == pytest.approx(lift_of(result), rel=0.5)


@pytest.mark.parametrize("days", [0, 2, 4, 5])
def test_a_last_period_that_is_not_over_gets_a_warning(design, days):
    sales = markets()
    sales.iloc[:, -1] *= days / 7
    with pytest.warns(UnfinishedPeriodWarning, match="experiment .20 January 2025.*'2025-01-13'"):
        analyse(design, sales)
    with pytest.warns(UnfinishedPeriodWarning, match="week of the history") as caught:
        sc.find_design(sc.Panel(sales), max_treated=2)
    share = re.search(r"only (\d+)%", str(caught.pop(UnfinishedPeriodWarning).message))[1]
    assert int(share) == pytest.approx(100 * days / 7, abs=8)


def test_half_a_day_is_told_from_a_quiet_sunday():
    sales = markets(70, "D")
    sales.loc[:, sales.columns.day_of_week == 6] *= 0.4
    sc.find_design(sc.Panel(sales), max_treated=2)
    sales.iloc[:, -5] *= 0.5
    with pytest.warns(UnfinishedPeriodWarning):
        sc.find_design(sc.Panel(sales.iloc[:, :-4]), max_treated=2)


def test_a_new_market_is_named_unless_it_is_excluded(design):
    sales = markets()
    sales.loc["New"] = 0.0
    with pytest.warns(NewUnitWarning, match="'New'"):
        result = analyse(design, sales)
    assert analyse(design, sales, exclude="New").p_value == result.p_value


def test_a_renamed_market_is_known_by_its_history(design):
    sales = markets().rename(index={"M05": "Fifth"})
    sales.loc["Another"] = 7.0
    with pytest.raises(ValueError, match="'M05' is now 'Fifth'"):
        analyse(design, sales)
    with pytest.raises(ValueError, match="new unit 'Fifth', 'Another', so check"):
        analyse(design, sales * 2)


@pytest.mark.parametrize(
    ("units", "periods", "factor", "message"),
    [
        (
            5,
            slice(10, 13),
            1.01,
            r"'M05'.* 3 weeks, from 13 March 2023 to 27 March 2023, by \+1.0%",
        ),
        (5, slice(10, 13), 0.5, "by −50.0% on average"),
        (slice(None), 103, 3.5, r"\+250.0% in one week .23 December 2024.*not complete"),
        (5, slice(None), 1.5, "were merged"),
        (slice(None), 0, 0.5, "begins in the middle"),
        (slice(None), slice(None), 1.2, r"104 weeks.*\+20.0%.*change of currency"),
    ],
)
@pytest.mark.expects("UnusualOutcomeWarning")
def test_a_revision_comes_with_its_size_dates_and_cause(design, units, periods, factor, message):
    sales = markets()
    sales.iloc[units, periods] *= factor
    with pytest.warns(RevisedHistoryWarning, match=message):
        analyse(design, sales)


WIDE_PANELS = {
    **dict.fromkeys(["house_prices", "home_sales", "tourism", "retail_turnover"], 6),
    **dict.fromkeys(["transit_entries", "park_visits", "prescriptions", "avocado_sales"], 6),
    **dict.fromkeys(["favorita_transactions", "atm_withdrawals"], 14),
}


@pytest.mark.slow
@pytest.mark.expects("ReadingWarning")
def test_the_warnings_are_rare_on_real_panels_where_nothing_was_done():
    rng = np.random.default_rng(0)
    kinds = []
    for name, length in WIDE_PANELS.items():
        outcomes = sc.read_panel(outside_file(f"{name}.csv"), unit="unit").outcomes
        assert is_amount(outcomes.to_numpy(), version=2)  # so the third forecast changes nothing
        for _ in range(25):
            history = rng.integers(40, 150)
            first = rng.integers(outcomes.shape[1] - history - length)
            window = outcomes.sample(40, random_state=rng).iloc[:, first : first + history + length]
            with warnings.catch_warnings(record=True, action="always") as caught:
                chosen = window.index[: rng.integers(2, 6)]
                analyse(sc.find_controls(sc.Panel(window.iloc[:, :history]), chosen), window)
            kinds.append({warning.category for warning in caught})
    # Only the second of these two can concern a drawn design.
    assert (
        np.mean([bool(kind & {FalseLiftWarning, UnfinishedPeriodWarning}) for kind in kinds]) < 0.1
    )
    assert np.mean([UnfinishedPeriodWarning in kind for kind in kinds]) <= 0.02
