"""The first screens, as functions of a design and its estimate."""

import contextlib
import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import scdesign as sc
from scdesign.notebook import Wording
from scdesign_tools.report import design_screen, read_experiment, result_screen
from scdesign_tools.report.alternatives import alternatives_to

HISTORY = 40
LENGTH = 4
WEEKS = pd.date_range("2025-01-06", periods=HISTORY + LENGTH, freq="7D")
WORDS = Wording(WEEKS, "sales")
SIX_DAYS = pd.offsets.CustomBusinessDay(weekmask="1111110")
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
    detectable = pd.Series({LENGTH: 5.0})
    shown = design_screen(
        design, history, WORDS, length=LENGTH, detectable=detectable, expected_return=2
    )
    heading, instruction, lift, total, spend = headlines(shown)
    assert heading == "Treat <b>town 3 and <b>town 7 for 4 weeks"
    assert "Monday 13 October 2025" in instruction and "other 22 markets" in instruction
    weekly = history.outcomes.loc[CHOSEN].iloc[:, -10:].to_numpy().sum() / 10
    extra = round(0.05 * weekly * LENGTH)
    assert "+5.0%" in lift and f"+{extra} " in total and f" {extra / 2:g} " in spend


def test_an_effect_that_is_no_percentage_is_counted_in_every_market_and_period(design, history):
    detectable = pd.Series({LENGTH: 30.0})
    options = {"length": LENGTH, "detectable": detectable, "in_percent": False}
    _, _, lift, total = headlines(design_screen(design, history, WORDS, **options))
    assert "+30 a week in each market" in lift and "+240 " in total


def test_a_test_that_can_confirm_nothing_promises_nothing(design, history):
    detectable = pd.Series({LENGTH: np.inf})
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
    shown = result_screen(design, result, panel, WORDS, alternative="greater")
    heading, certainty, lift, _ = headlines(shown)
    assert heading == "No clear rise in sales" and "Only a rise was tested" in certainty
    assert re.search(r"Likely range \(95%\): \S+ or higher", lift)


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


@pytest.mark.parametrize(("alternative", "lift"), [("greater", -0.25), ("less", 0.25)])
def test_a_one_sided_test_hides_no_change_the_other_way(design, untreated, alternative, lift):
    result, panel = analysed(design, untreated, lift, alternative=alternative)
    texts = headlines(result_screen(design, result, panel, WORDS, alternative=alternative))
    found, tested = ("fall", "rise") if lift < 0 else ("rise", "fall")
    assert re.fullmatch(rf"There seems to be a {found} of about 2[45]\.\d% in sales", texts[0])
    assert f"Only a {tested} was tested" in texts[1]
    assert not re.search("at least|or higher|or lower", " ".join(texts))


def test_a_total_that_leaves_out_zero_makes_an_unconfirmed_result_borderline(design, untreated):
    result, panel = analysed(design, untreated, 0.15)
    heading, why, *_ = headlines(
        result_screen(design, replace(result, p_value=0.075), panel, WORDS)
    )
    assert heading.startswith("A borderline result: a rise of about 1") and "leaves out zero" in why


def test_paused_advertising_returns_what_the_pause_lost(design, untreated):
    result, panel = analysed(design, untreated, -0.1)
    lost = (untreated - panel.outcomes).to_numpy().sum()
    shown = result_screen(design, result, panel, WORDS, saved=lost / 4)
    heading, certainty, _, _, returns = headlines(shown)
    assert heading.startswith("Pausing the advertising lowers") and "expected result" in certainty
    figures = re.findall(r"[\d.]+", returns.partition("saved: ")[2].replace("95%", ""))
    estimate, lower, upper = map(float, figures)
    assert lower < estimate < upper and estimate == pytest.approx(4, rel=0.05)


def test_a_false_lift_is_on_the_design_screen_and_in_the_results_heading(untreated):
    growing = untreated.copy()
    growing.loc[CHOSEN] *= 1.002 ** np.arange(len(WEEKS))
    history = sc.Panel(growing.iloc[:, :HISTORY])
    with warnings.catch_warnings(record=True, action="always") as caught:
        design = sc.find_controls(history, CHOSEN)
        result, panel = analysed(design, growing, 0.2)
    assert "a trend of their own" in headlines(design_screen(design, history, WORDS, length=4))[2]
    cautions = [warning.message for warning in caught]
    shown = result_screen(design, result, panel, WORDS, cautions=cautions)
    assert headlines(shown)[0].endswith("but its cause is in doubt")


def test_the_table_gives_the_range_that_real_draws_have(history):
    def detectable(markets, seed):
        drawn = sc.draw_design(history, length=LENGTH, max_treated=markets, seed=seed)
        return drawn, drawn.power(LENGTH, proportional=True).detectable["percent"]

    design, own = detectable(2, 0)
    testing = {"test": "randomization", "estimator": "forecast"}
    tables = alternatives_to(design, history, [LENGTH], testing, in_percent=True)
    assert list(tables) == [2, 3, 4]
    assert tables[2].loc[0, LENGTH] == pytest.approx(own[LENGTH], rel=0.05)
    for seed in range(1, 5):
        drawn, real = detectable(3, seed)
        listed = list(drawn.shortlist["treated"])
        first = tuple(detectable(3, 0)[0].treated.index)
        row = [first, *(each for each in listed if each != first)].index(tuple(drawn.treated.index))
        assert tables[3].loc[row, LENGTH] == pytest.approx(real[LENGTH], rel=0.05)

    shown = design_screen(design, history, WORDS, length=LENGTH, detectable=own, testing=testing)
    lowest, highest = tables[4][LENGTH].agg(["min", "max"]).map(WORDS.percent).str.lstrip("+")
    assert (
        BeautifulSoup(shown.data, "html.parser").find_all("td")[-1].text == f"{lowest} to {highest}"
    )


@pytest.mark.parametrize(
    ("last", "freq", "name", "days"),
    [
        ("2024-12-23", "7D", "week", "Monday 30 December 2024.*Sunday 26 January 2025. Leave"),
        ("2024-12-28", "7D", "Week ending", "Sunday 29 December 2024.*Saturday 25 January 2025. L"),
        ("2024-12-22", "7D", "week", "29 December 2024.*25 January.*23 December.*19 January"),
        ("2024-12-01", "MS", "month", "1 January 2025.*30 April 2025"),
        ("2024-11-30", "ME", "month", "1 December 2024.*31 March 2025"),
        ("2024-12-20", "B", "day", "Monday 23 December 2024.*Thursday 26 December 2024"),
        ("2024-12-23", "7D", "trip_end", "Monday 30 December 2024.*Sunday 26 January 2025. Leave"),
        ("2024-12-20", SIX_DAYS, "day", "Saturday 21 December 2024.*Wednesday 25 December 2024"),
        (None, None, "week", "Start with period 40, and stop after period 43"),
    ],
)
def test_the_design_screen_names_the_first_and_the_last_day(history, last, freq, name, days):
    periods = (
        pd.date_range(end=last, periods=HISTORY, freq=freq) if last else pd.RangeIndex(HISTORY)
    )
    past = sc.Panel(history.outcomes.set_axis(pd.Index(list(periods), name=name), axis="columns"))
    shown = design_screen(sc.find_controls(past, CHOSEN), past, Wording(periods, "sales"), length=4)
    assert re.search(days, headlines(shown)[1])


# --- Reading the second export ---

COLUMNS = {"unit": "town", "time": "week", "outcome": "sales"}


@pytest.fixture
def export(tmp_path):
    def export(sales, name="sales.csv"):
        rows = sales.rename_axis(index="town", columns="week").stack().rename("sales").dropna()
        rows.to_csv(tmp_path / name)
        return str(tmp_path / name)

    return export


@pytest.mark.parametrize(
    ("dates", "weeks", "warning"),
    [
        ({"start": "2025-10-20"}, (41, 44), ""),
        ({"end": "2025-11-02"}, (40, 43), ""),
        ({"end": "2025-10-27"}, (40, 43), ""),
        (
            {"start": "2025-10-16"},
            (40, 44),
            "Thursday 16 October.*28 days, 25 were.*end='2025-11-12'",
        ),
        ({"end": "2025-10"}, (40, 43), "Friday 31 October.*21 days, 19 were"),
        ({"start": "2025-10-16", "end": "2025-11-05", "length": 3}, (40, 44), "28 days, 21 were"),
        ({"start": "2025-10-08"}, (40, 44), "inside the history's last week"),
        ({"end": "2025-12-01"}, (40, 44), "is not counted"),
    ],
)
def test_no_date_is_moved_in_silence(design, untreated, export, dates, weeks, warning):
    expected = pytest.warns(sc.warnings.PartlyTreatedWarning, match=warning)
    with expected if warning else contextlib.nullcontext():
        data = read_experiment(export(untreated), COLUMNS, design=design, **dates)
    assert (data.known, len(data.panel.periods)) == weeks


@pytest.mark.parametrize(
    ("dates", "message"),
    [
        ({"start": "2025-10-06"}, "lies in the design's history"),
        ({"start": "2025-12-01"}, "before the experiment"),
        ({"start": "2025-10-27", "end": "2025-10-20"}, "before the experiment's start"),
        ({"start": "10/11/2025"}, "names no period"),
        ({"end": "NaT"}, "names no period"),
        ({"end": "9999-01-01"}, "far beyond"),
    ],
)
def test_an_impossible_date_is_refused(design, untreated, export, dates, message):
    with pytest.raises(ValueError, match=message):
        read_experiment(export(untreated), COLUMNS, design=design, **dates)


@pytest.mark.parametrize("lost", [4, HISTORY])
def test_lost_periods_come_from_the_first_export(design, untreated, export, lost):
    rolling = untreated.iloc[:, lost:].copy()
    if lost < HISTORY:
        rolling.iloc[:, 0] /= 2  # the export begins in the middle of a week
    with pytest.raises(ValueError, match="lost its oldest periods"):
        read_experiment(export(rolling), COLUMNS, design=design)
    first = export(untreated.iloc[:, :HISTORY], "first.csv")
    data = read_experiment(export(rolling), COLUMNS, design=design, history_file=first)
    np.testing.assert_allclose(data.panel.outcomes.loc[untreated.index], untreated)
    with pytest.raises(ValueError, match="only begins with"):
        read_experiment(export(untreated.iloc[:, -2:]), COLUMNS, design=design, history_file=first)


def test_a_market_that_begins_in_the_experiment_is_named(design, untreated, export):
    sales = untreated.copy()
    sales.loc["New", WEEKS[-2:]] = 50
    with pytest.warns(sc.warnings.NewUnitWarning, match="'New'"):
        assert len(read_experiment(export(sales), COLUMNS, design=design).panel.units) == 24
    sales.loc[CHOSEN[0], WEEKS[-2:]] = np.nan
    with (
        pytest.warns(sc.warnings.NewUnitWarning),
        pytest.raises(ValueError, match=r"'New'.*town 3"),
    ):
        read_experiment(export(sales), COLUMNS, design=design)


def test_days_in_place_of_weeks_are_refused(design, untreated, export):
    days = untreated.T.resample("D").ffill().T / 7
    with pytest.raises(ValueError, match="every='week'"):
        read_experiment(export(days), COLUMNS, design=design)


@pytest.mark.parametrize("is_there", [True, False])
def test_a_market_excluded_from_the_design_may_be_absent_or_a_period(untreated, export, is_there):
    sales = pd.DataFrame(untreated.to_numpy(), range(19, 43))
    design = sc.find_controls(sc.Panel(sales.drop(42).loc[:, :39]), [20, 21])
    file = export(sales if is_there else sales.drop(42))
    data = read_experiment(file, COLUMNS | {"exclude": ["42"]}, design=design)
    assert data.panel.outcomes.shape == (23, 44) and not data.left_out


@pytest.mark.parametrize("excluded", [["2025-10-13"], ["2025-10-06", "2025-10-13"]])
def test_last_weeks_that_are_left_out_are_neither_history_nor_experiment(
    untreated, export, excluded
):
    reading = COLUMNS | {"exclude": excluded}
    data = read_experiment(export(untreated.iloc[:, : HISTORY + 1]), reading)
    assert (data.known, data.start) == (HISTORY + 1 - len(excluded), "2025-10-20")
    design = sc.find_controls(data.panel, CHOSEN)
    later = read_experiment(export(untreated), reading, design=design, start=data.start)
    assert list(later.panel.periods[later.known :]) == list(WEEKS[-3:])


def test_a_month_is_left_out_under_the_files_own_label(untreated, export):
    months = pd.period_range(end="2024-12", periods=len(WEEKS), freq="M").astype(str)
    file = export(untreated.set_axis(months, axis="columns"))
    assert read_experiment(file, COLUMNS | {"exclude": "2024-12"}).start == "2025-01-01"


def test_a_second_export_on_another_scale_is_noticed_without_any_overlap(design, untreated, export):
    first = export(untreated.iloc[:, :HISTORY], "first.csv")
    in_cents = export(100 * untreated.iloc[:, HISTORY:])
    with pytest.warns(sc.warnings.RevisedHistoryWarning, match="same scale"):
        read_experiment(in_cents, COLUMNS, design=design, history_file=first)
