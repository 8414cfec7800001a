"""The paper's bias bounds, by hand and in simulation."""

import math

import numpy as np
import pytest

import scdesign as sc
from scdesign import bounds

pytestmark = pytest.mark.expects("PoorFitWarning")

# λ′λ over the 4 fitting periods is diag(2, 8), so ζ = 1/2. F = 2, λ̄ = 3, R = 3 and θ̄ = 5.
MODEL = {
    "factors": [[1, 0], [0, 2], [-1, 0], [0, 2], [-3, 1]],
    "slopes": [[1, -5, 0]] * 5,
    "fit": 4,
    "units": 10,
    "noise": 0.7,
}
TREATED = {"treated_factors": [[4, -1]], "treated_slopes": [[6, 0, 2]]}
OVERFIT = math.sqrt(2 * math.log(20)) * 0.7 / 2


@pytest.mark.parametrize("misfit", [0, 0.1])
def test_the_formulas_by_hand(misfit):
    ratio = 3 * (4 + 3) * 2 / 0.5
    expected = ((6 + 5) * 3 + ratio * (1 + 5 * 3)) * misfit + ratio * OVERFIT
    assert bounds.average_effect(**MODEL, **TREATED, misfit=misfit) == pytest.approx(expected)
    ratio = 3**2 * 2 / 0.5
    expected = (5 * 3 + ratio * (1 + 5 * 3)) * misfit + ratio * 2 * OVERFIT
    assert bounds.effect_on_treated(**MODEL, misfit=misfit) == pytest.approx(expected)


@pytest.mark.expects("CannotRejectWarning", "OverfittingWarning")
@pytest.mark.parametrize(("fit", "noise"), [(4, 1.0), (30, 0.1)])
def test_simulated_bias_stays_under_the_bounds(fit, noise):
    # One constant factor makes the bounds tight enough to matter, and treating the unit with the
    # highest loading makes a bias.
    loadings, factors = np.array([4.0, 0, 0.5, 1, 1.5, 2]), np.ones((fit + 2, 1))
    forced, random = sc.Constraints(must_treat=[0]), np.random.default_rng(0)
    estimates, misfits = [], []
    for _ in range(60):
        values = loadings[:, None] + noise * random.normal(size=(6, fit + 2))
        values[0, -1] += loadings[0]  # η = 2, so each unit's effect is its loading
        panel = sc.Panel(values)
        design = sc.find_design(panel, fit=fit, blank=1, max_treated=1, constraints=forced)
        estimates.append(design.estimate(panel, test="permutation").effects["estimate"].item())
        w, v, f = design.balance[["treated", "control", "population"]].to_numpy().T
        misfits.append(np.sqrt(np.mean(np.square([w - f, v - f, w - v]), axis=1)))
    worst = np.max(misfits, axis=0)
    model = {"factors": factors, "fit": fit, "units": 6, "noise": noise}
    for truth, bound in [
        (
            loadings.mean(),
            bounds.average_effect(**model, treated_factors=[[2]], misfit=max(worst[:2])),
        ),
        (loadings[0], bounds.effect_on_treated(**model, misfit=worst[2])),
    ]:
        assert bound / 5 < abs(np.mean(estimates) - truth) <= bound


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"fit": 6}, "factors has 5 rows"),
        ({"fit": 1}, "collinear"),
        ({"factors": [1, 2, 3, 4, 5]}, "factors must be a table"),
        ({"slopes": [[np.nan]]}, "slopes must be a table"),
        ({"noise": -1}, "noise is -1"),
        ({"misfit": -1}, "misfit is -1"),
    ],
)
def test_bad_models_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        bounds.effect_on_treated(**MODEL | changes)
    with pytest.raises(ValueError, match=message):
        bounds.average_effect(**MODEL | changes, **TREATED)
