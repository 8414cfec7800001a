"""The bias correction, against ridge regressions that are fitted one by one."""

import numpy as np
import pytest

import scdesign as sc
from scdesign.paper.models import simulate

pytestmark = pytest.mark.expects("DependenceWarning", "OverfittingWarning")


def ridge_prediction(x, y, target, penalty):
    """Least squares with an intercept that is not penalised, and the penalty as extra rows."""
    size = x.shape[1]
    rows = np.block([[np.ones((len(x), 1)), x], [np.zeros((size, 1)), penalty**0.5 * np.eye(size)]])
    coefficients = np.linalg.lstsq(rows, np.vstack([y, np.zeros((size, y.shape[1]))]))[0]
    return np.r_[1, target] @ coefficients


@pytest.mark.parametrize("objective", [sc.Base(), sc.UnitLevel(1)], ids=repr)
@pytest.mark.parametrize("fit", [3, 20], ids=["few predictors", "many predictors"])
@pytest.mark.parametrize("ridge", [1e-3, 1.0])
def test_equals_explicit_leave_one_out_ridge(objective, fit, ridge):
    panel, barred = simulate(seed=1).panel(), sc.Constraints(never_control=[2])
    design = sc.find_design(panel, objective, fit=fit, blank=5, max_treated=2, constraints=barred)
    x = panel.outcomes.iloc[:, :fit].join(panel.covariates)
    x, y = x / x.std(), panel.outcomes
    donors = panel.units.difference([*design.treated.index, 2])
    penalty = ridge * ((x.loc[donors] - x.loc[donors].mean()) ** 2).sum(axis=1).mean()
    residuals = y.copy()
    for unit in panel.units:
        others = donors.difference([unit])
        residuals.loc[unit] -= ridge_prediction(x.loc[others], y.loc[others], x.loc[unit], penalty)
    expected = design.treated.sub(design.control, fill_value=0)
    expected = expected @ residuals.loc[expected.index]

    result = design.estimate(panel, bias_correction=True, correction_ridge=ridge)
    np.testing.assert_allclose(result.gaps, expected, atol=1e-8)
    np.testing.assert_allclose(result.blank_gaps, expected[design.blank_periods], atol=1e-8)
    if result.unit_effects is not None:
        np.testing.assert_allclose(result.unit_effects @ design.treated, result.effects["estimate"])


@pytest.mark.slow
@pytest.mark.expects("PoorFitWarning")
def test_lowers_the_error_when_the_fit_is_poor():
    errors = []
    for seed in range(1, 201):
        world = simulate(seed=seed)
        # Only the unit with the highest outcomes may be treated, and no mixture can match it.
        row = world.untreated[:, :20].mean(axis=1).argmax()
        forced = sc.Constraints(must_treat=[row + 1])
        design = sc.find_design(
            world.panel(), sc.WeaklyTargeted(1), fit=20, blank=5, max_treated=1, constraints=forced
        )
        results = [
            design.estimate(world.panel(design), test="permutation", bias_correction=correct)
            for correct in (False, True)
        ]
        errors.append([result.effects["estimate"] - world.unit_effects[row] for result in results])
    plain, corrected = np.sqrt(np.mean(np.square(errors), axis=(0, 2)))
    assert corrected < 0.75 * plain


def test_the_effect_does_not_leak_into_the_correction():
    world = simulate(seed=2)
    design = sc.find_design(world.panel(), fit=20, blank=5, max_treated=3)
    null, real = (design.estimate(world.panel(d), bias_correction=True) for d in (None, design))
    effects = design.treated @ world.unit_effects[design.treated.index - 1]
    np.testing.assert_allclose(real.gaps - null.gaps, np.r_[np.zeros(25), effects], atol=1e-9)


def test_one_fitting_period_is_enough_and_a_zero_penalty_is_refused():
    panel = sc.Panel(simulate().untreated)
    design = sc.find_design(panel, fit=1, blank=20, max_treated=2)
    assert np.isfinite(design.estimate(panel, bias_correction=True).effects).all(axis=None)
    with pytest.raises(ValueError, match="correction_ridge is 0"):
        design.estimate(panel, bias_correction=True, correction_ridge=0)
