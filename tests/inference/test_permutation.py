"""The paper's test and intervals, against plain enumeration."""

import itertools
import math
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.stats import hypergeom

import scdesign as sc
from scdesign.inference.diagnostics import dependence

pytestmark = pytest.mark.expects("DependenceWarning", "CannotRejectWarning")


def experiment(blank, during):
    """A design and a panel of two units, whose gaps are the given ones."""
    gaps = np.r_[1.0, -1.0, blank, during]
    panel = sc.Panel([gaps, 0 * gaps])
    only_first = sc.Constraints(never_treat=[1])
    return sc.find_design(panel, fit=2, blank=len(blank), constraints=only_first), panel


def estimate(blank, during, **options):
    design, panel = experiment(blank, during)
    return design.estimate(panel, **{"test": "permutation"} | options)


def enumerated(gaps, length, alternative="two-sided", norm=1):
    """The paper's definition, in exact arithmetic."""
    part = {"two-sided": abs, "greater": lambda e: max(e, 0), "less": lambda e: max(-e, 0)}
    scores = [part[alternative](Fraction(str(gap))) ** norm for gap in gaps]
    sums = [sum(chosen) for chosen in itertools.combinations(scores, length)]
    return sum(total >= sums[-1] for total in sums) / len(sums)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("norm", [1, 2, 3])
@pytest.mark.parametrize("digits", [1, 6], ids=["ties", "no ties"])
def test_p_value_equals_enumeration(alternative, norm, digits):
    random = np.random.default_rng(0)
    for blanks, length in [(1, 1), (5, 5), (8, 1), (1, 8), (7, 4), (3, 9)]:
        gaps = (0.3 * random.normal(size=blanks + length)).round(digits)
        result = estimate(gaps[:blanks], gaps[blanks:], alternative=alternative, norm=norm)
        assert result.p_value == enumerated(gaps, length, alternative, norm)


def test_small_scores_still_count_beside_a_huge_one():
    gaps = [1e9, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]
    assert estimate(gaps[:2], gaps[2:], norm=3).p_value == enumerated(gaps, 6, norm=3)


@pytest.mark.parametrize("gap", [0.0, 0.1, 1e-9, 1e9])
@pytest.mark.expects("PoorFitWarning")
def test_equal_gaps_all_tie(gap):
    assert estimate([gap] * 7, [-gap] * 9).p_value == 1


@pytest.mark.parametrize(
    ("blanks", "length", "exact"), [(22, 22, True), (200, 2, True), (40, 30, False)]
)
def test_long_experiments_match_the_hypergeometric_law(blanks, length, exact):
    blank, during = np.arange(blanks) % 3 == 0, np.arange(length) % 2 == 0
    truth = hypergeom.sf(during.sum() - 1, blanks + length, blank.sum() + during.sum(), length)
    result = estimate(blank, during)
    assert ("exact over" if exact else "sampled from") in result.summary()
    error = 1e-12 if exact else 4 * math.sqrt(truth * (1 - truth) / 100_000)
    assert result.p_value == pytest.approx(truth, abs=error)


def test_sampling_is_seeded_and_never_gives_zero():
    blank, during = np.random.default_rng(0).normal(size=(2, 30))
    first, again, other = (estimate(blank, during, draws=999, seed=s).p_value for s in (1, 1, 2))
    assert first == again != other
    assert estimate(blank, during + 100, draws=999).p_value == 1 / 1000


@pytest.mark.parametrize("blanks", [1, 5, 10, 20, 28, 100])
@pytest.mark.parametrize("alpha", ["0.05", "0.1", "0.3", "0.7", "0.999"])
def test_half_width_is_the_papers_quantile(blanks, alpha):
    blank = np.random.default_rng(blanks).normal(size=blanks)
    needed = (1 - Fraction(alpha)) * blanks
    width = min(z for z in abs(blank) if int((abs(blank) <= z).sum()) >= needed)
    effects = estimate(blank, [3.0, -2.0], alpha=float(alpha)).effects
    np.testing.assert_allclose(effects, np.add.outer([3, -2], [0, -width, width]))


def test_too_few_periods_are_admitted():
    with pytest.warns(UserWarning, match="cannot fall below 1/6"):
        result = estimate([1, -2, 1, 2, -1], [9])
    assert "83%" in result.summary()
    with pytest.warns(UserWarning, match="no blank periods"):
        result = estimate([], [9])
    assert math.isnan(result.p_value)
    assert result.effects["estimate"].tolist() == [9]


def test_dependence_is_seen_where_it_is_and_rarely_elsewhere():
    noise = np.random.default_rng(0).normal(size=(1000, 28))

    def rate(series):
        return np.mean([dependence(gaps) is not None for gaps in series])

    assert rate(noise) < 0.05
    assert rate(noise + 5) < 0.05
    assert rate(noise.cumsum(axis=1)) > 0.9
    assert rate(noise + 0.1 * np.arange(28)) > 0.9
    assert rate(lfilter([1], [1, -0.8], noise)) > 0.85


@pytest.mark.expects("PoorFitWarning")
def test_the_warning_names_the_alternative_and_points_at_the_caller():
    with pytest.warns(UserWarning, match="drift.*default analysis") as caught:
        result = estimate(np.arange(20.0), [1, 2])
    assert caught[0].filename == __file__
    assert "drift" in result.summary()


def test_start_skips_periods_and_totals_add_up():
    outcomes = pd.DataFrame([[9, 11, 9, 11, 50, 12, 14], [10] * 7])
    panel, only_first = sc.Panel(outcomes), sc.Constraints(never_treat=[1])
    design = sc.find_design(panel, fit=2, blank=2, constraints=only_first)
    result = design.estimate(panel, test="permutation", start=5)
    assert result.effects["estimate"].to_dict() == {5: 2, 6: 4}
    assert result.totals["estimate"].to_dict() == {"average": 3, "cumulative": 6, "percent": 30}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"test": "t"}, "test is 't'. Choose 'permutation' or 'placebo'"),
        ({"alternative": "both"}, "alternative is 'both'"),
        ({"alpha": 5}, "alpha is 5.*below 1"),
        ({"alpha": 0}, "alpha is 0"),
        ({"norm": 0}, "norm is 0"),
        ({"draws": 0}, "draws is 0"),
        ({"seed": -1}, "seed is -1"),
        ({"start": 1}, "start=1 lies in the fitting periods"),
        ({"start": 99}, "no experiment periods.*end at 5"),
        ({"correction_ridge": 1}, "Add bias_correction=True"),
        ({"bias_correction": True}, "three units"),
        ({"test": "placebo", "estimator": "gap"}, "at least 3 blank periods"),
        ({"test": None}, "forecast needs 6 periods.*test='permutation'"),
        ({"test": None, "norm": 2}, "norm belongs to.*Add test='permutation'"),
        ({"test": "placebo", "draws": 99}, "draws belongs to.*Add test='permutation'"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        estimate([1, 2], [3, 4], **options)


def test_bad_panels_are_named():
    design, panel = experiment([1, 2], [3, 4])
    for later, message in [
        (panel.outcomes, "not a Panel"),
        (sc.Panel(panel.outcomes.iloc[:, :4]), "no experiment periods"),
        (sc.Panel(panel.outcomes.drop(columns=2)), "lacks the period 2"),
    ]:
        with pytest.raises(ValueError, match=message):
            design.estimate(later)
