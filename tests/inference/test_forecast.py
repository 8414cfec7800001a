"""The forecast estimator, against its definition written out with pandas."""

import numpy as np
import pandas as pd
import pytest

import scdesign as sc

pytestmark = pytest.mark.expects("DependenceWarning")


def markets(seed=0):
    """30 markets of log-normal size with 2% noise, over 120 periods."""
    random = np.random.default_rng(seed)
    sizes = random.lognormal(np.log(1000), 0.6, (30, 1))
    return pd.DataFrame(sizes * (1 + 0.02 * random.normal(size=(30, 120))))


def history_of(outcomes):
    return sc.Panel(outcomes.iloc[:, :100])


def by_hand(past, future, weights, donors):
    """c′e in each period of the future. Periods are rows here."""

    def level(smoothing):
        return past.ewm(alpha=smoothing).mean()

    def errors(smoothing, horizon):
        ahead = past.rolling(horizon).mean().shift(-horizon)
        return (ahead - level(smoothing)).dropna().iloc[8:].to_numpy()

    def own(moments):
        with_market = moments.mean(axis=1)
        return moments.diagonal() - with_market**2 / moments.mean()

    def moments(smoothing, horizon):
        rows = errors(smoothing, horizon)
        return rows.T @ rows / len(rows)

    smoothings = (0.02, 0.05, 0.1, 0.2, 0.35, 0.6, 1)
    best = min(smoothings, key=lambda a: np.log(own(moments(a, len(future)))).mean())
    far, near = moments(best, len(future)), moments(best, 1)
    sigma = 0.3 * far + 0.7 * near * far.trace() / near.trace()
    sigma = pd.DataFrame(sigma + np.diag(own(sigma)), past.columns, past.columns)
    # The slopes of least variance under which the donors' levels add up to the treated units'.
    last = level(best).iloc[-1]
    row = last[donors].to_numpy()[None]
    system = np.block([[sigma.loc[donors, donors].to_numpy(), row.T], [row, np.zeros((1, 1))]])
    wanted = np.r_[sigma.loc[donors, weights.index] @ weights, last[weights.index] @ weights]
    slopes = np.linalg.solve(system, wanted)[:-1]
    residuals = future - last
    return residuals[weights.index] @ weights - residuals[donors] @ slopes


def test_the_effects_and_the_total_follow_the_definition(texas):
    limits = sc.Constraints(
        never_control=["Dallas"], must_treat=["Waco"], neighbors=[("Waco", "Austin")]
    )
    design = sc.find_design(texas, fit=96, blank=31, max_treated=3, constraints=limits)
    result = design.estimate(texas, estimator="forecast")
    past, future = texas.outcomes.T.iloc[:127], texas.outcomes.T.iloc[127:]
    donors = texas.units.difference([*design.treated.index, "Dallas", "Austin"])
    expected = by_hand(past, future, design.treated, donors)
    np.testing.assert_allclose(result.effects["estimate"], expected, rtol=1e-6)
    np.testing.assert_allclose(result.gaps.iloc[127:], expected, rtol=1e-6)
    total = by_hand(past, future, design.treated * 0 + 1, donors).sum()
    assert result.total["estimate"] == pytest.approx(total)
    assert result.unit_effects.to_numpy().sum() == pytest.approx(total)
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

    def test_a_forced_market_is_warned_of_when_made_and_when_analysed(self):
        later, history, fifth = self.lifted(0)
        remedies = "far apart.*forecast.*find_controls.*another objective"
        with pytest.warns(UserWarning, match=remedies):
            forced = sc.find_design(
                history, max_treated=1, constraints=sc.Constraints(must_treat=[fifth])
            )
        with pytest.warns(UserWarning, match=remedies):
            assert forced.estimate(later).totals["estimate"]["percent"] > 30
        assert "far apart" in forced.summary()

    def test_each_remedy_recovers_the_lift_without_a_warning(self):
        percents = []
        for seed in range(10):
            later, history, fifth = self.lifted(seed)
            options = {"max_treated": 1, "constraints": sc.Constraints(must_treat=[fifth])}
            with pytest.warns(UserWarning, match="far apart"):
                forced = sc.find_design(history, **options)
            results = [
                forced.estimate(later, estimator="forecast"),
                sc.find_controls(history, [fifth]).estimate(later),
                sc.find_design(history, sc.WeaklyTargeted(), **options).estimate(later),
            ]
            percents.append([result.totals["estimate"]["percent"] for result in results])
        assert np.mean(percents, axis=0) == pytest.approx([5, 5, 5], abs=0.5)

    def test_other_causes_are_warned_of_too(self):
        history = history_of(markets())
        by_size = history.outcomes.mean(axis=1).sort_values().index
        small_controls = sc.Constraints(never_control=by_size[5:])
        with pytest.warns(UserWarning, match="far apart"):
            sc.find_design(history, max_treated=3, constraints=small_controls)
        with pytest.warns(UserWarning, match=r"far apart.*allows for it\.$"):
            sc.find_controls(history, by_size[-2:])
        crossing = history.outcomes
        crossing.loc[0] = crossing.mean() + np.linspace(-900, 900, 100)
        with pytest.warns(UserWarning, match="far apart.*usually about"):
            sc.find_controls(sc.Panel(crossing), 0, blank=0)

    def test_a_good_design_is_not(self, texas):
        for panel in (
            history_of(markets()),
            texas,
            sc.Panel(np.random.default_rng(0).normal(size=(12, 40))),
        ):
            for cap in (2, 3):
                assert "far apart" not in sc.find_design(panel, max_treated=cap).summary()
