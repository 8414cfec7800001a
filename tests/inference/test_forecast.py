"""The forecast estimator, with its steps held against pandas and cvxpy."""

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.inference import forecast
from scdesign.plan.specification import Stages
from tests.markets import words

pytestmark = pytest.mark.expects("DependenceWarning")


def markets(seed=0):
    """30 markets of log-normal size with 2% noise, over 120 periods."""
    random = np.random.default_rng(seed)
    sizes = random.lognormal(np.log(1000), 0.6, (30, 1))
    return pd.DataFrame(sizes * (1 + 0.02 * random.normal(size=(30, 120))))


def history_of(outcomes):
    return sc.Panel(outcomes.iloc[:, :100])


def test_the_levels_are_exponentially_weighted_means():
    past = markets().to_numpy()
    levels = forecast._levels(past)
    for smoothing, level in zip(forecast.SMOOTHINGS, levels, strict=True):
        np.testing.assert_allclose(level.T, pd.DataFrame(past.T).ewm(alpha=smoothing).mean())


def least_variance(model, treated, donors):
    """The weights c of least variance that keep the `treated` ones and cancel the market."""
    covariance = np.linalg.inv(model.precision)
    root = np.linalg.cholesky(covariance / covariance.mean())
    c = cp.Variable(len(treated))
    rules = [c[~donors] == treated[~donors], c @ (model.level / model.level.mean()) == 0]
    cp.Problem(cp.Minimize(cp.sum_squares(root.T @ c)), rules).solve(cp.CLARABEL)
    return c.value


def test_the_effects_and_the_total_follow_the_definition(texas):
    limits = sc.Constraints(
        never_control=["Dallas"], must_treat=["Waco"], neighbors=[("Waco", "Austin")]
    )
    design = sc.find_design(texas, fit=96, blank=31, max_treated=3, constraints=limits)
    result = design.estimate(texas)
    months = np.arange(139)
    stages = Stages(*np.split(months, [96, 127]), months, (12,))
    model = forecast.Forecast(texas.outcomes.to_numpy(), stages)
    errors = model.errors[:, 127:]
    treated = design.treated.reindex(texas.units, fill_value=0).to_numpy()
    donors = ~texas.units.isin([*design.treated.index, "Dallas", "Austin"])

    expected = least_variance(model, treated, donors) @ errors
    np.testing.assert_allclose(result.effects["estimate"], expected, rtol=1e-5)
    np.testing.assert_allclose(result.gaps.iloc[127:], expected, rtol=1e-5)
    total = (least_variance(model, np.sign(treated), donors) @ errors).sum()
    assert result.total["estimate"] == pytest.approx(total, rel=1e-5)
    assert result.unit_effects.to_numpy().sum() == pytest.approx(total, rel=1e-5)
    assert result.unit_effects.columns.equals(design.treated.index)
    assert "placebo" in result.summary()


def test_the_total_is_for_all_treated_units_and_the_cumulative_says_that_it_is_not():
    outcomes = markets()
    design = sc.draw_design(history_of(outcomes), length=20, max_treated=3, seed=0)
    before = design.estimate(sc.Panel(outcomes))
    outcomes.loc[design.treated.index, 100:] += 200
    result = design.estimate(sc.Panel(outcomes))
    assert result.total["estimate"] - before.total["estimate"] == pytest.approx(12_000)
    assert result.total["estimate"] == pytest.approx(12_000, rel=0.05)
    assert result.totals.index.tolist() == ["average", "cumulative", "percent"]
    assert "summed over all 3 treated unit(s) and 20 period(s)" in result.summary()
    by_gap = design.estimate(sc.Panel(outcomes), test="permutation")
    assert by_gap.total is None
    assert by_gap.totals["estimate"]["cumulative"] == pytest.approx(4000, rel=0.1)
    assert "for one average unit, so do not" in by_gap.summary()


@pytest.mark.parametrize("factor", [1e-9, 1e9])
@pytest.mark.parametrize(("origin", "shift"), [(0, 0), (700, 200)], ids=["sales", "profits"])
def test_the_answer_follows_a_change_of_units_and_for_profits_of_origin(factor, origin, shift):
    outcomes = markets() - origin
    design = sc.draw_design(history_of(outcomes), length=20, max_treated=2, seed=0)
    plain = design.estimate(sc.Panel(outcomes))
    moved = design.estimate(sc.Panel(factor * (outcomes - shift)), other_outcome=True)
    assert moved.p_value == plain.p_value
    np.testing.assert_allclose(moved.effects, factor * plain.effects, rtol=1e-6)


@pytest.mark.expects("PoorFitWarning")
@pytest.mark.parametrize("kind", ["zero", "flat", "twins", "one dead"])
def test_degenerate_panels_raise_no_alarm_and_no_error(kind):
    outcomes = markets().iloc[:10]
    if kind in ("zero", "flat"):
        outcomes = outcomes * 0 + (kind == "flat") * np.arange(10)[:, None] / 10
    else:
        outcomes.iloc[1] = outcomes.iloc[0] * (kind == "twins")
    design = sc.draw_design(history_of(outcomes), length=20, max_treated=2, seed=0)
    result = design.estimate(sc.Panel(outcomes))
    assert np.isfinite(result.effects["estimate"]).all()
    assert result.p_value == 1 if kind in ("zero", "flat") else 0 < result.p_value <= 1
    assert not design.power(4).detectable["effect"].isna().any()


class TestSidesFarApart:
    @staticmethod
    def lifted(seed):
        """The later panel, its history, and the fifth-largest market, which gains 5%."""
        outcomes = markets(seed)
        fifth = outcomes.mean(axis=1).nlargest(5).index[-1]
        outcomes.loc[fifth, 100:] *= 1.05
        return sc.Panel(outcomes), history_of(outcomes), fifth

    def test_a_forced_market_is_noted_and_the_papers_analysis_warns(self):
        later, history, fifth = self.lifted(0)
        limits = sc.Constraints(must_treat=[fifth])
        forced = sc.find_design(history, max_treated=1, constraints=limits)
        assert "far apart" in forced.summary()
        remedies = "far apart.*forecast.*find_controls.*another objective"
        with pytest.warns(UserWarning, match=remedies):
            assert forced.estimate(later, test="permutation").totals["estimate"]["percent"] > 30

    def test_each_remedy_recovers_the_lift_without_a_warning(self):
        percents = []
        for seed in range(10):
            later, history, fifth = self.lifted(seed)
            options = {"max_treated": 1, "constraints": sc.Constraints(must_treat=[fifth])}
            targeted = sc.find_design(history, sc.WeaklyTargeted(), **options)
            results = [
                sc.find_design(history, **options).estimate(later),
                sc.find_controls(history, [fifth]).estimate(later, test="permutation"),
                targeted.estimate(later, test="permutation"),
            ]
            percents.append([result.totals["estimate"]["percent"] for result in results])
        assert np.mean(percents, axis=0) == pytest.approx([5, 5, 5], abs=0.5)

    def test_other_causes_are_noted_too(self):
        history = history_of(markets())
        by_size = history.outcomes.mean(axis=1).sort_values().index
        small_controls = sc.Constraints(never_control=by_size[5:])
        assert "far apart" in words(
            sc.find_design(history, max_treated=3, constraints=small_controls)
        )
        assert "far apart" in words(sc.find_controls(history, by_size[-2:]))
        crossing = history.outcomes
        crossing.loc[0] = crossing.mean() + np.linspace(-900, 900, 100)
        assert "usually about" in words(sc.find_controls(sc.Panel(crossing), 0, blank=0))

    def test_a_good_design_is_not(self, texas):
        for panel in (
            history_of(markets()),
            texas,
            sc.Panel(np.random.default_rng(0).normal(size=(12, 40))),
        ):
            for cap in (2, 3):
                assert "far apart" not in sc.find_design(panel, max_treated=cap).summary()
