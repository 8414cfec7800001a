"""Refunds, renamed units and revised histories, as real exports have them."""

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.inference.forecast import is_amount
from scdesign.warnings import RevisedHistoryWarning
from tests.markets import analyse, drawn, lift, markets


def net_sales(seed):
    """Six tiny regions have days below zero, and one week of the experiment doubles everywhere."""
    rng = np.random.default_rng(seed)
    orders = 80 * rng.lognormal(0, 0.9, (40, 1))
    orders[:6] = 2
    sales = rng.poisson(orders * np.where(np.arange(196) // 7 == 25, 2, 1)).astype(float)
    sales[:6] -= rng.poisson(0.7, (6, 196))
    return pd.DataFrame(30 * sales)


@pytest.fixture(scope="module")
def design(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "design.json"
    drawn(markets()).save(path)
    return sc.load_design(path)


def test_sales_with_refunds_are_an_amount():
    sales = net_sales(0)
    design = sc.draw_design(sc.Panel(sales.loc[:, :167]), length=28, max_treated=3, seed=0)
    sales.loc[design.treated.index, 168:] *= 1.1
    result = analyse(design, sales)
    assert lift(result) == pytest.approx(10, abs=2.5) and "an amount" in result.summary()


def test_large_chosen_markets_show_nothing_when_small_ones_have_refunds():
    sales = net_sales(1)
    largest = sales.loc[:, :167].mean(axis=1).nlargest(5).index[2:]
    result = analyse(sc.find_controls(sc.Panel(sales.loc[:, :167]), largest), sales)
    assert abs(lift(result)) < 2 and result.p_value > 0.05


def test_small_refunds_in_markets_of_every_size_leave_an_amount():
    sales = markets().to_numpy()
    assert is_amount(np.where(np.random.default_rng(0).random(sales.shape) < 0.03, -30, sales))


def test_delays_and_growth_rates_stay_additive():
    assert not is_amount(sc.datasets.flight_delays().outcomes.to_numpy())
    assert not is_amount(markets().pct_change(axis=1).to_numpy()[:, 1:])


def test_a_renamed_market_is_named_with_the_new_ones(design):
    sales = markets().rename(index={"M05": "Fifth"})
    sales.loc["Another"] = 7.0
    with pytest.raises(ValueError, match="new unit 'Fifth', 'Another', so check"):
        analyse(design, sales)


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
        (slice(None), 102, 3.5, r"\+250.0% in one week .16 December 2024"),
        (5, slice(None), 1.5, r"'M05'.*104 weeks.*\+50.0%"),
        (slice(None), 0, 0.5, "−50.0% in one week .2 January 2023"),
        (slice(None), slice(None), 1.2, r"104 weeks.*\+20.0%"),
    ],
)
def test_a_revision_comes_with_its_size_and_dates(design, units, periods, factor, message):
    sales = markets()
    sales.iloc[units, periods] *= factor
    with pytest.warns(RevisedHistoryWarning, match=message):
        analyse(design, sales)
