"""The placebo test: its interval must be the set of effects that it does not reject."""

import numpy as np
import pytest

import scdesign as sc

FIT, BLANK, LENGTH = 40, 16, 6
ON_THE_GAP = {"test": "placebo", "estimator": "gap"}


def factor_panel(units=24, seed=0):
    random, periods = np.random.default_rng(seed), FIT + BLANK + LENGTH
    common = random.uniform(size=(units, 3)) @ random.normal(size=(3, periods))
    return sc.Panel(50 + 3 * common + random.normal(size=common.shape))


def find(panel, **options):
    return sc.find_design(panel, fit=FIT, blank=BLANK, solver="exchange", **options)


def shifted(panel, design, effect):
    outcomes = panel.outcomes
    outcomes.loc[design.treated.index, FIT + BLANK :] += effect
    return sc.Panel(outcomes)


LIMITS = sc.Constraints(
    must_treat=[3], never_treat=[0, 1], never_control=[2, 4], neighbors=[(3, 5), (3, 6)]
)
CASES = {
    "forecast": ({}, {"estimator": "forecast"}),
    **{f"{n} treated": ({"min_treated": n, "max_treated": n}, {}) for n in range(1, 11)},
    "weakly targeted": ({"objective": sc.WeaklyTargeted(2)}, {}),
    "unit level": ({"objective": sc.UnitLevel(1)}, {}),
    "penalized": ({"objective": sc.Penalized(0.1, 0.1, ridge=0.1)}, {}),
    "clusters": ({"clusters": [0, 1] * 12, "max_treated": 4}, {}),
    "constraints": ({"constraints": LIMITS}, {}),
    "budget": ({"constraints": sc.Constraints(costs=np.arange(1, 25), budget=12)}, {}),
    "bias correction": ({}, {"bias_correction": True}),
    "greater": ({}, {"alternative": "greater"}),
    "less": ({}, {"alternative": "less"}),
    "alpha 0.1": ({}, {"alpha": 0.1}),
}


@pytest.mark.parametrize(("settings", "options"), CASES.values(), ids=CASES)
def test_the_interval_ends_where_the_test_starts_to_reject(settings, options):
    panel, alpha = factor_panel(), options.get("alpha", 0.05)
    design = find(panel, **{"max_treated": 3, **settings})
    options = {"estimator": "gap"} | options

    def without(effect):
        result = design.estimate(shifted(panel, design, -effect), test="placebo", **options)
        _, lower, upper = result.totals.loc["average"]
        assert (result.p_value <= alpha) == (not lower <= 0 <= upper)
        return result

    _, lower, upper = without(0).totals.loc["average"]
    alternative = options.get("alternative")
    assert np.isinf([lower, upper]).tolist() == [alternative == "less", alternative == "greater"]
    # The forecast scales units' own patterns by the median unit, which an effect moves a little.
    step = 0.01 * (upper - lower) if options["estimator"] == "forecast" else 1e-6
    for end, outwards in ((lower, -step), (upper, step)):
        if np.isfinite(end):
            assert without(end + outwards).p_value <= alpha < without(end - outwards).p_value


@pytest.mark.parametrize("effect", [0, 0.5, -1, 20])
def test_the_p_value_is_the_rank_among_the_plotted_placebos(effect):
    panel = factor_panel()
    design = find(panel, max_treated=2)
    result = design.estimate(shifted(panel, design, effect), test="placebo")
    sizes = result.placebos.iloc[-LENGTH:].mean().abs()
    assert len(sizes) == 70
    assert result.p_value == (sizes >= sizes["design"]).mean()


def test_a_planted_effect_moves_the_totals_by_its_size():
    panel = factor_panel()
    design = find(panel, max_treated=2)
    before, after = (design.estimate(shifted(panel, design, e), **ON_THE_GAP) for e in (0, 5))
    change = after.totals - before.totals
    level = (design.treated @ panel.outcomes.loc[design.treated.index]).iloc[-LENGTH:].mean()
    level -= before.totals["estimate"]["average"]
    np.testing.assert_allclose(change, np.outer([5, 5 * LENGTH, 500 / level], np.ones(3)))
    assert after.p_value == 1 / 70


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e9, 0), (1, -1e4)])
def test_the_outcomes_unit_does_not_matter(scale, shift):
    panels = [factor_panel(), sc.Panel(scale * factor_panel().outcomes + shift)]
    plain, scaled = (find(p, max_treated=2).estimate(p, **ON_THE_GAP) for p in panels)
    assert scaled.p_value == plain.p_value
    np.testing.assert_allclose(scaled.totals.iloc[:2], scale * plain.totals.iloc[:2], rtol=1e-6)


@pytest.mark.parametrize(("units", "treated"), [(2, 1), (3, 2), (5, 2), (12, 1)])
def test_a_small_panel_says_that_it_cannot_reject(units, treated):
    panel = factor_panel(units)
    design = find(panel, min_treated=treated, max_treated=treated)
    with pytest.warns(UserWarning, match="too small for a placebo test at alpha=0.05"):
        result = design.estimate(shifted(panel, design, 100), keep=True)
    assert result.p_value == 1 / result.placebos.shape[1] > 0.05
    assert result.totals.loc["average"].tolist()[1:] == [-np.inf, np.inf]
    assert "too small" in result.summary()


@pytest.mark.expects("OverfittingWarning", "CannotRejectWarning")
@pytest.mark.parametrize("test", ["permutation", "placebo"])
@pytest.mark.parametrize("kind", ["zeros", "copies", "no noise"])
def test_a_perfect_fit_is_no_effect(kind, test):
    series = factor_panel().outcomes.iloc[0].to_numpy()
    sizes = {"zeros": np.zeros(24), "copies": np.ones(24), "no noise": np.linspace(1, 2, 24)}
    panel = sc.Panel(np.outer(sizes[kind], series))
    assert find(panel, max_treated=2).estimate(panel, test=test).p_value > 0.05
