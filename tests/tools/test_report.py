"""The first screens, as functions of a design and its estimate."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import scdesign as sc
from scdesign.notebook import Wording, register
from scdesign_tools.report import design_screen, read_experiment, result_screen
from scdesign_tools.report.alternatives import alternatives_to
from scdesign_tools.report.data import planned_for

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
    return design.estimate(panel, **options), panel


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


def test_the_return_counts_only_the_money_of_the_time_that_is_analysed(design, untreated):
    result, panel = analysed(design, untreated, 0.2, exclude=WEEKS[-2])
    spend = (panel.outcomes - untreated).to_numpy().sum() / 4
    *_, returns, left_out, counted = headlines(
        result_screen(design, result, panel, WORDS, spend=spend)
    )
    assert float(returns.partition("spent: ")[2].split()[0]) == pytest.approx(4, rel=0.03)
    assert left_out.startswith("Note: Left out 2025-10-27") and "75% of the treated time" in counted


def test_there_is_no_return_until_the_money_of_an_excluded_test_market_is_known(design, untreated):
    result, panel = analysed(design, untreated, 0.2, exclude=CHOSEN[0])
    lost, left = (panel.outcomes - untreated).loc[CHOSEN].sum(axis="columns") / 4

    def shown(**money):
        return " ".join(headlines(result_screen(design, result, panel, WORDS, **money)))

    assert "Return" not in shown(spend=lost + left) and "excluded_spend" in shown(spend=lost + left)
    returns = shown(spend=lost + left, excluded_spend=lost).partition("spent: ")[2]
    assert float(returns.split()[0]) == pytest.approx(4, rel=0.03)
    with pytest.raises(ValueError, match="less than the whole"):
        shown(spend=lost, excluded_spend=lost)


def test_the_experiment_begins_after_a_last_week_that_is_not_over(untreated, history):
    sales = untreated.iloc[:, : HISTORY + 1].copy()
    sales.iloc[:, -1] *= 2 / 7
    design = sc.find_controls(sc.Panel(sales), CHOSEN)
    _, instruction, note = headlines(design_screen(design, history, WORDS, length=LENGTH))
    assert "Monday 20 October 2025, and the last is Sunday 16 November" in instruction
    assert note.startswith("Note: The last period, 2025-10-13, seems not to be over")


def test_a_first_week_that_is_partly_treated_costs_money_but_adds_no_power(design, history):
    options = {"detectable": pd.Series({LENGTH - 1: 30.0}), "in_percent": False}
    shown = design_screen(
        design, history, WORDS, length=LENGTH, start="2025-10-16", expected_return=1, **options
    )
    _, instruction, _, total, spend = headlines(shown)
    assert re.search("Thursday 16 October.*Sunday 9 November.*from Monday 20 October", instruction)
    assert "+180 " in total and "over 3 weeks" in total
    assert f" {180 * 25 / 21:.1f} " in spend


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


def estimated(design, file, reading=COLUMNS, **options):
    """The analysis of a file, as the command makes it."""
    data = read_experiment(file, reading, design=design, **options)
    return design.estimate(data.panel, start=data.start, exclude=data.exclude, keep=data.keep)


@pytest.mark.parametrize("name", ["2025-10-20", "2025-10-22", {"periods": ["2025-10-20"]}])
@pytest.mark.parametrize("gap", [0, slice(None)], ids=["one market", "all markets"])
def test_an_excluded_week_may_have_gaps_and_does_not_extend_the_plan(
    design, untreated, export, name, gap
):
    sales = untreated.copy()
    sales.iloc[gap, HISTORY + 1] = np.nan
    result = estimated(planned_for(design, 3), export(sales), leave_out=name)
    expected = design.estimate(sc.Panel(untreated), end=WEEKS[-2], exclude=WEEKS[HISTORY + 1])
    assert list(result.effects.index) == [WEEKS[HISTORY], WEEKS[HISTORY + 2]]
    assert result.share_analysed == pytest.approx(2 / 3)
    assert result.total.tolist() == pytest.approx(expected.total.tolist())


def test_the_last_week_can_be_excluded_from_a_design_with_no_length(design, untreated, export):
    result = estimated(design, export(untreated), leave_out="2025-11-03")
    assert list(result.effects.index) == list(WEEKS[HISTORY:-1])


@pytest.mark.parametrize("name", ["exclude", "keep"])
def test_a_name_that_the_file_lacks_is_refused(design, untreated, export, name):
    for saved in (None, design):
        with pytest.raises(ValueError, match=f"{name} names 'Route 66'"):
            read_experiment(export(untreated), COLUMNS | {name: "Route 66"}, design=saved)


@pytest.mark.parametrize("lost", [4, HISTORY])
def test_lost_periods_come_from_the_first_export(design, untreated, export, lost):
    rolling = untreated.iloc[:, lost:].copy()
    if lost < HISTORY:
        rolling.iloc[:, 0] /= 2  # the export begins in the middle of a week
    with pytest.raises(ValueError, match="lost its oldest periods"):
        estimated(design, export(rolling))
    first = export(untreated.iloc[:, :HISTORY], "first.csv")
    data = read_experiment(export(rolling), COLUMNS, design=design, history_file=first)
    np.testing.assert_allclose(data.panel.outcomes.loc[untreated.index], untreated)
    with pytest.raises(ValueError, match="lacks the design's first period"):
        read_experiment(export(rolling), COLUMNS, design=design, history_file=export(rolling))
    with pytest.raises(ValueError, match="only begins with"):
        read_experiment(export(untreated.iloc[:, -2:]), COLUMNS, design=design, history_file=first)


@pytest.mark.parametrize("missing", ["error", "drop_units", "drop_periods", "fill_zero"])
def test_a_market_that_begins_in_the_experiment_stops_it(design, untreated, export, missing):
    sales = untreated.copy()
    sales.loc["New", WEEKS[-2:]] = 50
    reading = COLUMNS | {"missing": missing}
    with pytest.raises(ValueError, match="'New', which appears only after"):
        estimated(design, export(sales), reading)
    total = pytest.approx(design.estimate(sc.Panel(untreated)).total.tolist())
    assert estimated(design, export(sales), reading, leave_out="New").total.tolist() == total
    assert estimated(design, export(sales), reading | {"keep": "New"}).total.tolist() == total


def test_a_further_market_with_a_history_is_ignored(design, untreated, export):
    sales = untreated.copy()
    sales.loc["Other"] = 50
    assert estimated(design, export(sales)).weights.index.equals(untreated.index)


def test_a_market_that_was_renamed_in_the_experiment_is_named(design, untreated, export):
    sales = untreated.copy()
    sales.loc["New", WEEKS[-2:]] = sales.loc[CHOSEN[0], WEEKS[-2:]]
    sales.loc[CHOSEN[0], WEEKS[-2:]] = np.nan
    with pytest.raises(ValueError, match=r"'New'.*town 3"):
        read_experiment(export(sales), COLUMNS, design=design)


def test_vouching_for_a_history_does_not_vouch_for_the_experiment(untreated, export, tmp_path):
    sales = untreated.copy()
    sales.iloc[0, 10] *= 100
    kept = [CHOSEN[1], "2025-03-17"]
    data = read_experiment(export(sales.iloc[:, :HISTORY]), COLUMNS | {"keep": kept})
    register(sc.find_controls(data.panel, CHOSEN, keep=data.keep), {"keep": kept}, tmp_path / "d")
    design = sc.load_design(tmp_path / "d")
    assert not estimated(design, export(sales)).excluded
    sales.loc[CHOSEN[1], WEEKS[-2:]] = 0
    with pytest.raises(ValueError, match=r"town 7.*It was treated"):
        estimated(design, export(sales))


def test_days_in_place_of_weeks_are_refused(design, untreated, export):
    days = untreated.T.resample("D").ffill().T / 7
    with pytest.raises(ValueError, match="every='week'"):
        read_experiment(export(days), COLUMNS, design=design)


@pytest.mark.parametrize("is_there", [True, False])
def test_a_market_excluded_from_the_design_may_be_absent_or_a_period(
    untreated, export, is_there, tmp_path
):
    sales = pd.DataFrame(untreated.to_numpy(), range(19, 43))
    design = sc.find_controls(sc.Panel(sales.drop(42).loc[:, :39]), [20, 21])
    register(design, {"exclude": ["42"]}, tmp_path / "design.json")
    design = sc.load_design(tmp_path / "design.json")
    file = export(sales if is_there else sales.drop(42))
    data = read_experiment(file, COLUMNS | {"exclude": ["42"]}, design=design)
    assert data.panel.outcomes.shape == (23, 44)
    assert data.exclude == {"units": [], "periods": []}


@pytest.mark.parametrize("excluded", [["2025-10-13"], ["2025-10-06", "2025-10-13"]])
def test_last_weeks_that_are_left_out_are_neither_history_nor_experiment(
    untreated, export, excluded
):
    reading = COLUMNS | {"exclude": excluded}
    data = read_experiment(export(untreated.iloc[:, : HISTORY + 1]), reading)
    assert (data.known, data.start) == (HISTORY + 1 - len(excluded), "2025-10-20")
    design = sc.find_controls(data.panel, CHOSEN)
    result = estimated(design, export(untreated), reading, start=data.start)
    assert list(result.effects.index) == list(WEEKS[-3:])


def test_a_month_is_left_out_under_the_files_own_label(untreated, export):
    months = pd.period_range(end="2024-12", periods=len(WEEKS), freq="M").astype(str)
    file = export(untreated.set_axis(months, axis="columns"))
    assert read_experiment(file, COLUMNS | {"exclude": "2024-12"}).start == "2025-01-01"


@pytest.mark.parametrize(
    ("lost", "markets", "factor", "message"),
    [
        (HISTORY, slice(None), 100, "the typical market is 100 times"),
        (20, slice(None), 1.2, "the typical market is 1.2 times"),
        (20, CHOSEN[:1], 0.8, "town 3' is 0.8 times"),
    ],
)
def test_exports_on_two_scales_are_not_joined(
    design, untreated, export, lost, markets, factor, message
):
    first = export(untreated.iloc[:, :HISTORY], "first.csv")
    second = untreated.iloc[:, lost:].copy()
    second.loc[markets] *= factor
    with pytest.raises(ValueError, match=message) as stop:
        read_experiment(export(second), COLUMNS, design=design, history_file=first)
    (keep,) = re.findall(r"keep=\['(.*)'\]", str(stop.value))
    data = read_experiment(
        export(second), COLUMNS | {"keep": keep}, design=design, history_file=first
    )
    assert data.panel.periods.equals(WEEKS)


def test_a_second_outcome_is_joined_to_its_own_history(design, untreated, tmp_path):
    rows = untreated.rename_axis(index="town", columns="week").stack().to_frame("sales")
    rows["visits"] = 2 * rows["sales"]
    is_history = rows.index.get_level_values("week") < WEEKS[HISTORY]
    rows[is_history].to_csv(tmp_path / "first.csv")
    rows[~is_history].to_csv(tmp_path / "second.csv")
    register(design, COLUMNS, tmp_path / "design.json")
    data = read_experiment(
        str(tmp_path / "second.csv"),
        COLUMNS | {"outcome": "visits"},
        design=sc.load_design(tmp_path / "design.json"),
        history_file=str(tmp_path / "first.csv"),
        other_outcome=True,
    )
    np.testing.assert_allclose(data.panel.outcomes.loc[untreated.index], 2 * untreated)
