"""The first screens, as functions of a design and its estimate."""

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import scdesign as sc
from scdesign.notebook import Wording
from scdesign_tools.report import design_screen, result_screen

HISTORY = 40
LENGTH = 4
WEEKS = pd.date_range("2025-01-06", periods=HISTORY + LENGTH, freq="7D")
WORDS = Wording(WEEKS, "sales")
CHOSEN = ["<b>town 3", "<b>town 7"]


@pytest.fixture(scope="module")
def untreated():
    random = np.random.default_rng(0)
    sales = random.lognormal(np.log(2000), 0.2, (24, 1)) * random.normal(1, 0.005, (24, len(WEEKS)))
    return pd.DataFrame(sales, [f"<b>town {j}" for j in range(24)], WEEKS)


@pytest.fixture(scope="module")
def history(untreated):
    return sc.Panel(untreated.iloc[:, :HISTORY])


@pytest.fixture(scope="module")
def design(history):
    return sc.find_controls(history, CHOSEN)


def headlines(shown):
    page = BeautifulSoup(shown.data, "html.parser")
    assert not page.find("b"), "a market's name has become markup"
    return [part.get_text(" ") for part in page.select(".headline")]


def analysed(design, untreated, lift, **options):
    sales = untreated.copy()
    sales.loc[CHOSEN, WEEKS[HISTORY:]] *= 1 + lift
    panel = sc.Panel(sales)
    return design.estimate(panel, estimator="forecast", **options), panel


def test_the_design_screen_turns_a_percentage_into_a_total_and_a_spend(design, history):
    detectable = pd.DataFrame({LENGTH: [5.0, 4.0]}, index=[2, 3])
    shown = design_screen(
        design, history, WORDS, length=LENGTH, detectable=detectable, expected_return=2
    )
    heading, instruction, lift, total, spend = headlines(shown)
    assert heading == "Treat <b>town 3 and <b>town 7 for 4 weeks"
    assert "right after 6 October 2025" in instruction and "other 22 markets" in instruction
    weekly = history.outcomes.loc[CHOSEN].iloc[:, -10:].to_numpy().sum() / 10
    extra = round(0.05 * weekly * LENGTH)
    assert "+5.0%" in lift and f"+{extra} " in total and f" {extra / 2:g} " in spend


def test_an_effect_that_is_no_percentage_is_counted_in_every_market_and_period(design, history):
    detectable = pd.DataFrame({LENGTH: [30.0]}, index=[2])
    options = {"length": LENGTH, "detectable": detectable, "in_percent": False}
    _, _, lift, total, _ = headlines(design_screen(design, history, WORDS, **options))
    assert "+30 a week in each market" in lift and "+240 " in total


def test_a_test_that_can_confirm_nothing_promises_nothing(design, history):
    detectable = pd.DataFrame({LENGTH: [np.inf]}, index=[2])
    shown = design_screen(design, history, WORDS, length=LENGTH, detectable=detectable)
    assert "No effect could be confirmed" in headlines(shown)[-1]
    assert "<table" not in shown.data


@pytest.mark.parametrize(("lift", "verb"), [(0.2, "raises"), (-0.2, "lowers")])
def test_the_result_screen_gives_the_planted_lift_and_its_return(design, untreated, lift, verb):
    result, panel = analysed(design, untreated, lift)
    extra = (panel.outcomes - untreated).to_numpy().sum()
    shown = result_screen(design, result, panel, WORDS, spend=abs(extra) / 4)
    heading, _, _, _, returns = headlines(shown)
    claim, size = heading.removesuffix("%").rsplit(" ", 1)
    assert claim == f"The treatment {verb} sales by about"
    assert float(size) == pytest.approx(20, abs=0.5)
    figure = returns.partition("spent: ")[2].split()[0].replace("−", "-")
    assert float(figure) == pytest.approx(4 * np.sign(lift), rel=0.03)


def test_no_lift_is_no_clear_effect_and_one_side_has_one_bound(design, untreated):
    result, panel = analysed(design, untreated, 0, alternative="greater")
    heading, _, lift, _ = headlines(result_screen(design, result, panel, WORDS))
    assert heading == "No clear effect on sales"
    assert "Likely range (95%): at least" in lift


def test_a_warning_is_reworded_by_its_class_and_other_text_stays_as_it_is(
    design, history, monkeypatch
):
    monkeypatch.setenv("SCDESIGN_FLAGS", "length")
    own_words = "The market 'x=1 find_design' is odd."
    cautions = [sc.warnings.CannotRejectWarning("Any words."), own_words, own_words]
    shown = design_screen(design, history, WORDS, length=LENGTH, cautions=cautions)
    _, _, too_few, other = headlines(shown)
    assert too_few.startswith("Warning: There are too few markets") and "-p alpha 0.1" in too_few
    assert other == f"Warning: {own_words}"
