"""A movement of the whole market cancels, and an excluded unit plays no part."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import scdesign as sc

HISTORY = 104
ABOUT_FIVE = pytest.approx(5, abs=1)  # the lift in percent, under noise of 2%


def markets(seed=0, weeks=112, spread=0.6, shared=0.03):
    """Thirty markets of log-normal size, with one shared movement and 2% noise of their own."""
    random = np.random.default_rng(seed)
    sizes = 1000 * random.lognormal(0, spread, 30)
    market = 1 + shared * random.normal(size=weeks)
    sales = sizes[:, None] * market * (1 + 0.02 * random.normal(size=(30, weeks)))
    return pd.DataFrame(sales, [f"M{j:02}" for j in range(30)])


def history(sales):
    return sc.Panel(sales.iloc[:, :HISTORY])


def drawn(sales):
    return sc.draw_design(history(sales), length=8, max_treated=3, seed=1)


def optimal(sales, objective=None, **options):
    return sc.find_design(history(sales), objective or sc.Base(), max_treated=3, **options)


def chosen(sales):
    return sc.find_controls(history(sales), ["M03", "M07"])


def lifted(sales, units, by=0.05):
    sales = sales.copy()
    sales.loc[list(units), HISTORY : HISTORY + 7] *= 1 + by
    return sales


def forecast(design, sales, **options):
    return design.estimate(sc.Panel(sales), **options)


def lift(result):
    return result.totals.loc["percent", "estimate"]


def words(result):
    return " ".join(result.summary().split())


class TestTheWholeMarketMoves:
    def holiday(self):
        sales = markets(shared=0.005)
        sales.loc[:, 106:107] *= 2.5
        design = drawn(sales)
        return design, lifted(sales, design.treated.index)

    def test_a_holiday_that_the_history_never_had_cancels(self):
        assert lift(forecast(*self.holiday())) == ABOUT_FIVE

    @pytest.mark.parametrize("factor", [0.1, 2.5, 40])
    @pytest.mark.parametrize("make", [drawn, optimal, chosen])
    def test_a_common_factor_leaves_the_lift_where_it_was(self, make, factor):
        sales = markets()
        sales.iloc[29, 5] = -1  # one refund does not make sales a different kind of outcome
        design = make(sales)
        before = forecast(design, sales)
        sales.loc[:, HISTORY:] *= factor
        after = forecast(design, sales, end=111)
        assert lift(after) == pytest.approx(lift(before), abs=1e-8)
        assert after.p_value == before.p_value

    def test_a_common_shift_cancels_where_outcomes_can_be_negative(self):
        profits = markets(spread=0.1) - 1000
        design = drawn(profits)
        before = forecast(design, profits)
        profits.loc[:, HISTORY:] += 500
        pd.testing.assert_frame_equal(forecast(design, profits).effects, before.effects)

    @pytest.mark.parametrize("wobble", [0, 1e-4])
    def test_a_constant_unit_does_not_take_over(self, wobble):
        sales = markets(shared=0.005)
        sales.loc["M29"] = 10 + wobble * np.cos(np.arange(112))
        sales.iloc[:29, 106:108] *= 2.5
        design = chosen(sales)
        result = forecast(design, lifted(sales, design.treated.index))
        assert result.weights["M29"] == 0
        assert lift(result) == ABOUT_FIVE


def test_the_total_is_as_precise_as_the_percentage_among_very_unequal_markets():
    sales = markets(seed=3, spread=1.6)
    design = optimal(sales)
    result = forecast(design, lifted(sales, design.treated.index))
    truth = 0.05 * sales.loc[design.treated.index, HISTORY:].to_numpy().sum()
    assert result.total["lower"] < truth < result.total["upper"]
    total, percent = (
        (row["upper"] - row["lower"]) / row["estimate"]
        for row in (result.total, result.totals.loc["percent"])
    )
    assert total < 2 * percent


KINDS = {
    "drawn": drawn,
    "optimal": optimal,
    "chosen": chosen,
    "unit level": lambda sales: optimal(sales, sc.UnitLevel(0.01)),
    "clusters": lambda sales: optimal(sales, clusters=np.arange(30) % 2),
    "limited": lambda sales: optimal(
        sales,
        predictor_weights={3: 2},
        min_treated=3,
        constraints=sc.Constraints(np.ones(30), 3, "M03", "M04", "M05", [("M03", "M06")]),
    ),
}


class TestExclude:
    @pytest.mark.parametrize("kind", KINDS)
    @pytest.mark.parametrize(
        "options",
        [
            {},
            {"test": "placebo", "estimator": "gap"},
            {"estimator": "gap"},
            {"test": "placebo", "bias_correction": True, "estimator": "gap"},
        ],
        ids=str,
    )
    def test_an_excluded_units_outcomes_play_no_part(self, kind, options, tmp_path):
        KINDS[kind](markets()).save(tmp_path / "design.json")
        design = sc.load_design(tmp_path / "design.json")
        units = [design.treated.idxmin(), design.control.idxmax()]
        sales = lifted(markets(), design.treated.index)
        spoiled = sales.copy()
        spoiled.loc[units] = -7.0
        one, other = (
            design.estimate(sc.Panel(table), exclude=units, **options)
            for table in (spoiled, sales.drop(units))
        )
        pd.testing.assert_frame_equal(one.effects, other.effects)
        assert one.p_value == other.p_value
        rest = design.treated.drop(units[0])
        assert one.weights[rest.index].tolist() == pytest.approx(rest / rest.sum())
        assert one.weights[units].tolist() == [0, 0]

    def test_the_gaps_controls_are_fitted_again_to_the_treated_units_that_are_left(self):
        sales = markets()
        design = sc.find_controls(history(sales), ["M03", "M07", "M10"], scale=False)
        weights = design.estimate(sc.Panel(sales), test="permutation", exclude="M07").weights
        fitting = sales[design.fit_periods] / 1000
        donors = fitting.drop(design.treated.index)
        v = cp.Variable(len(donors), nonneg=True)
        error = cp.sum_squares(
            fitting.loc[["M03", "M10"]].mean().to_numpy() - v @ donors.to_numpy()
        )
        cp.Problem(cp.Minimize(error), [v.sum() == 1]).solve(cp.CLARABEL)
        assert -weights[donors.index].to_numpy() == pytest.approx(v.value, abs=1e-3)

    @pytest.mark.parametrize("estimator", ["gap", "forecast"])
    def test_an_excluded_treated_units_neighbour_stays_out_of_the_comparison(self, estimator):
        twin = markets()
        twin.loc["M06"] = twin.loc["M07"] + np.cos(np.arange(112))  # the best control for M07
        limits = sc.Constraints(neighbors=[("M03", "M06")])
        design = sc.find_controls(history(twin), ["M03", "M07"], constraints=limits)
        result = design.estimate(sc.Panel(twin), exclude="M03", estimator=estimator)
        assert result.weights["M06"] == 0
        assert "estimand the average effect on the treated" in words(result)

    def test_a_unit_with_no_weight_leaves_the_gap_as_it_was(self):
        design = chosen(markets())
        whole = design.estimate(sc.Panel(markets()), test="permutation")
        idle = whole.weights.index[whole.weights == 0][0]
        result = design.estimate(sc.Panel(markets()), test="permutation", exclude=idle)
        pd.testing.assert_frame_equal(result.effects, whole.effects)

    @pytest.mark.parametrize(
        ("exclude", "message"),
        [
            (["M3"], "'M3', which is not in the design. Did you mean"),
            (["M03", "M07"], "every treated unit. Leave at least one"),
            (markets().index.drop(["M03", "M07"]), "every unit that could be a control"),
        ],
    )
    def test_bad_input(self, exclude, message):
        with pytest.raises(ValueError, match=message):
            chosen(markets()).estimate(sc.Panel(markets()), exclude=exclude)

    def test_a_missing_unit_gets_the_advice_to_exclude_it(self):
        with pytest.raises(ValueError, match=r"lacks the unit 'M09'.*exclude="):
            chosen(markets()).estimate(sc.Panel(markets().drop("M09")))


def test_the_forecast_shows_and_says_that_it_uses_units_beyond_the_controls():
    design = chosen(markets())
    unlisted = markets().index.difference([*design.treated.index, *design.control.index])
    sales = lifted(lifted(markets(), design.treated.index), unlisted, by=0.1)
    result = forecast(design, sales)
    assert result.weights[unlisted].all()
    assert "Leave every untreated unit alone" in words(design)
    assert "The forecast uses every untreated unit" in words(result)
    assert lift(forecast(design, sales, exclude=unlisted)) == ABOUT_FIVE


@pytest.mark.parametrize("estimator", ["gap", "forecast"])
def test_the_weights_say_how_far_each_unit_moves_the_estimate(estimator):
    sales = markets()
    design = optimal(sales)
    result = design.estimate(sc.Panel(sales), estimator=estimator)
    # A rise in the units that are above the median leaves the median, and so the market, in place.
    shares = sales[110] / sales.loc[:, : HISTORY - 1].mean(axis=1)
    rises = 20.0 * np.arange(30) * (shares.rank() > 16)
    sales[110] += rises
    moved = design.estimate(sc.Panel(sales), estimator=estimator).effects - result.effects
    assert moved.loc[110, "estimate"] == pytest.approx(result.weights @ rises)


@pytest.mark.parametrize(("end", "word", "factor"), [(-1, "larger", 1.03), (0, "smaller", 0.97)])
def test_a_chosen_market_beyond_all_others_is_sent_to_the_forecast(end, word, factor):
    sales = markets()
    means = sales.mean(axis=1).sort_values()
    unit = means.index[end]
    sales.loc[unit] *= factor * means.drop(unit).iloc[end] / means[unit]
    design = sc.find_controls(history(sales), [unit])
    with pytest.warns(UserWarning, match=f"{word} than any mix of controls can reach.*forecast"):
        design.estimate(sc.Panel(sales), test="placebo", estimator="gap", alpha=0.1)
    assert lift(forecast(design, lifted(sales, [unit]), alpha=0.1)) == pytest.approx(5, abs=1.5)


@pytest.mark.parametrize(
    ("make", "estimand", "unit"),
    [
        (optimal, "the population's average effect", "one average unit of the population"),
        (chosen, "the average effect on the treated", "one average treated unit"),
    ],
)
def test_each_summary_names_the_estimand(make, estimand, unit):
    design = make(markets())
    result = forecast(design, markets())
    for shown in (design, result, design.power(4)):
        assert f"estimand {estimand}" in words(shown)
    assert f"Effect on {unit}" in words(result)
    assert "For a logarithm" in words(result)
