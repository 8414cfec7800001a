"""Data that would give a wrong answer are handled, or the analysis stops and names the way on."""

import ast
import re

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign import paper
from tests.markets import (
    CHOSEN,
    HISTORY,
    LENGTH,
    analyse,
    chosen,
    drawn,
    history,
    lift,
    lifted,
    markets,
    optimal,
    scaled,
    words,
)

ABOUT_EIGHT = pytest.approx(8, abs=1.5)  # the lift in percent, under noise of 2%
every_design = pytest.mark.parametrize("make", [drawn, optimal, chosen])
MISHAPS = {"closes": (108, None, 0), "typo": (106, 107, 100), "spike": (107, 108, 10)}


def advised(stop, argument):
    """What an error tells the user to type."""
    return ast.literal_eval(re.search(rf"{argument}=(\[.*?\]|'.*?')", str(stop.value))[1])


class TestTheHistory:
    @pytest.mark.parametrize(
        ("first", "stop", "by"), [(95, None, 0), (40, None, 0), (0, 10, 0), (50, 51, 100)]
    )
    @every_design
    def test_a_unit_that_closes_opens_or_jumps_is_on_neither_side(self, make, first, stop, by):
        sales = scaled(markets(), ["M06"], first, stop, by)
        design = make(sales)
        assert design.constraints.never_treat == design.constraints.never_control == ("M06",)
        assert "'M06'" in design.adjustments[0]
        assert "neither treated nor a control" in words(design)
        result = analyse(design, lifted(sales, design))
        assert result.weights["M06"] == 0
        assert lift(result) == ABOUT_EIGHT

    @pytest.mark.parametrize("keep", ["M06", ["M06"], {"units": ["M06"]}, True], ids=str)
    @every_design
    def test_a_unit_that_is_vouched_for_stays_in(self, make, keep, tmp_path):
        sales = scaled(markets(), ["M06"], 0, 10, 0)
        make(sales, keep=keep).save(tmp_path / "design.json")
        design = sc.load_design(tmp_path / "design.json")
        assert not design.constraints.never_treat
        assert analyse(design, sales).excluded == ()

    @pytest.mark.expects("CannotRejectWarning")
    def test_so_does_one_whose_odd_period_is_vouched_for(self):
        sales = scaled(markets(), ["M03"], 50, 51, 100)
        assert analyse(chosen(sales, keep=sales.columns[50]), sales).excluded == ()

    def test_a_design_that_the_barred_units_prevent_names_them_as_the_cause(self):
        sales = scaled(markets().iloc[:5], ["M00", "M01"], 60, None, 0)
        with pytest.raises(sc.Infeasible, match=r"'M00'.*'M01'.*unless keep="):
            optimal(sales, min_treated=3)

    @pytest.mark.parametrize(
        "course",
        [np.clip((np.arange(112) - 80) / 40, 0, 1), np.arange(112) < 98],
        ids=["opened late", "closed"],
    )
    def test_a_unit_that_must_be_treated_stops_the_design(self, course):
        sales = scaled(markets(), ["M03"], 0, None, course)
        with pytest.raises(ValueError, match=r"'M03'.*is to be treated") as stop:
            chosen(sales)
        with pytest.raises(ValueError, match=r"'M03'.*is to be treated"):
            optimal(sales, constraints=sc.Constraints(must_treat=["M03"]))
        assert "M03" in chosen(sales, keep=advised(stop, "keep")).treated

    @every_design
    def test_a_last_week_that_is_not_over_is_left_out(self, make):
        sales = markets()
        design = make(scaled(sales, sales.index, 103, 104, 2 / 7))
        assert design.blank_periods[-1] == sales.columns[102]
        course = 1 + 0.08 * np.r_[5 / 7, np.ones(LENGTH)]
        result = analyse(design, scaled(sales, design.treated.index, 103, None, course))
        assert result.effects.index.equals(sales.columns[HISTORY:])
        assert lift(result) == ABOUT_EIGHT

    def test_a_last_week_that_has_since_grown_is_left_out(self):
        sales = markets()
        design = chosen(scaled(sales, sales.index, 103, 104, 2 / 7), keep=True)
        result = analyse(design, scaled(sales, CHOSEN, 103, None, 1.08))
        assert sales.columns[103] not in result.gaps.index
        assert lift(result) == ABOUT_EIGHT

    def test_periods_that_are_given_or_vouched_for_are_obeyed(self):
        sales = scaled(markets(), markets().index, 103, 104, 2 / 7)
        last = sales.columns[103]
        assert optimal(sales, fit=80, blank=24).blank_periods[-1] == last
        assert optimal(sales, keep=last).blank_periods[-1] == last

    def test_half_a_day_is_told_from_a_quiet_sunday(self):
        sales = markets(periods=70, freq="D")
        sales.loc[:, sales.columns.day_of_week == 6] *= 0.4
        assert not sc.find_design(sc.Panel(sales), max_treated=2).adjustments
        sales.iloc[:, -5] *= 0.5
        (note,) = sc.find_design(sc.Panel(sales.iloc[:, :-4]), max_treated=2).adjustments
        assert "seems not to be over" in note


class TestAUnitInTheExperiment:
    @pytest.mark.parametrize("mishap", MISHAPS)
    @every_design
    def test_an_untreated_one_is_left_out(self, make, mishap):
        design = make(markets())
        unit = design.control.idxmax()
        clean = lifted(markets(), design)
        spoiled = scaled(clean, [unit], *MISHAPS[mishap])
        result = analyse(design, spoiled)
        assert result.excluded == (unit,)
        assert result.effects.equals(analyse(design, clean, exclude=unit).effects)
        assert lift(result) == ABOUT_EIGHT
        assert f"'{unit}'" in words(result)
        assert analyse(design, spoiled, keep=unit).weights[unit] != 0

    @pytest.mark.parametrize("mishap", MISHAPS)
    @every_design
    def test_a_treated_one_stops_until_it_is_named(self, make, mishap):
        design = make(markets())
        unit = design.treated.idxmax()
        sales = scaled(lifted(markets(), design), [unit], *MISHAPS[mishap])
        with pytest.raises(ValueError, match=f"'{unit}'.*It was treated") as stop:
            analyse(design, sales)
        assert lift(analyse(design, sales, exclude=advised(stop, "exclude"))) == ABOUT_EIGHT
        assert analyse(design, sales, keep=advised(stop, "keep")).weights[unit] > 0

    def test_the_papers_analysis_takes_the_data_as_they_are(self):
        design = chosen(markets())
        sales = scaled(markets(), ["M03", design.control.idxmax()], 108, None, 0)
        gaps = design.treated @ sales.loc[CHOSEN] - design.control @ sales.loc[design.control.index]
        effects = analyse(design, sales, test="permutation").effects
        assert effects["estimate"].tolist() == pytest.approx(gaps.iloc[HISTORY:].tolist())

    def test_a_store_that_shuts_on_sundays_is_left_out_only_when_it_stays_shut(self):
        sales = markets()
        sales.iloc[6, ::7] = 0
        design = chosen(sales)
        assert analyse(design, sales).excluded == ()
        assert analyse(design, scaled(sales, ["M06"], 106, None, 0)).excluded == ("M06",)

    def test_a_spike_in_profits_is_left_out(self):
        profits = markets() - markets().to_numpy().mean(axis=1, keepdims=True)
        design = chosen(profits)
        profits.iloc[6, 107] += 50_000
        assert analyse(design, profits).excluded == ("M06",)

    def test_a_week_in_which_all_are_shut_names_none(self):
        sales = scaled(markets(), markets().index, 107, 108, 0)
        result = analyse(drawn(sales), sales)
        assert result.excluded == ()
        assert lift(result) == pytest.approx(0, abs=1)

    def test_a_new_one_stops_until_it_is_excluded(self):
        design = drawn(markets())
        sales = lifted(markets(), design)
        split = scaled(sales, [design.treated.idxmax()], 105, None, 0.75)
        split.loc["New"] = sales.sum() - split.sum()
        with pytest.raises(ValueError, match="new unit 'New'") as stop:
            analyse(design, split)
        both = [*advised(stop, "exclude"), design.treated.idxmax()]
        assert lift(analyse(design, split, exclude=both)) == ABOUT_EIGHT

    def test_a_further_one_with_a_full_history_is_ignored(self):
        design = drawn(markets())
        more = markets()
        more.loc["Further"] = markets(seed=1).iloc[0]
        assert analyse(design, more).effects.equals(analyse(design, markets()).effects)


class TestThePeriodsOfTheExperiment:
    @pytest.mark.parametrize("days", [0, 2, 4, 5])
    @every_design
    def test_a_last_week_that_is_not_over_stops_until_it_is_left_out(self, make, days):
        design = make(markets())
        sales = scaled(lifted(markets(), design), markets().index, 111, None, days / 7)
        with pytest.raises(ValueError, match=r"2025-02-17.*not to be over") as stop:
            analyse(design, sales)
        result = analyse(design, sales, exclude=advised(stop, "exclude"))
        assert result.effects.equals(analyse(design, sales, end="2025-02-10").effects)
        assert len(result.effects) == 7
        assert result.share_analysed == 7 / 8
        assert lift(result) == ABOUT_EIGHT

    def test_data_past_the_planned_end_are_left_out(self):
        sales = markets(periods=130)
        design = drawn(sales)
        result = analyse(design, lifted(sales, design))
        assert result.effects.index.equals(sales.columns[104:112])
        assert lift(result) == ABOUT_EIGHT
        assert len(analyse(design, sales, end=sales.columns[119]).effects) == 16

    @pytest.mark.parametrize("is_absent", [False, True])
    def test_excluded_weeks_do_not_extend_the_experiment(self, is_absent):
        sales = markets(periods=120)
        design = drawn(sales)
        bad = list(sales.columns[105:108])
        later = lifted(sales, design).drop(columns=bad if is_absent else [])
        result = analyse(design, later, exclude=bad)
        assert result.effects.index.equals(sales.columns[[104, 108, 109, 110, 111]])
        assert lift(result) == ABOUT_EIGHT
        assert result.share_analysed == 5 / 8

    def test_looking_early_stops_until_an_end_is_given(self):
        design = drawn(markets())
        early = markets().iloc[:, :107]
        with pytest.raises(ValueError, match=r"planned for 8 .* only 3") as stop:
            analyse(design, early)
        assert len(analyse(design, early, end=advised(stop, "end")).effects) == 3

    def test_weeks_that_were_partly_treated_are_left_out(self):
        course = 1 + 0.08 * np.r_[3 / 7, np.ones(6), 2 / 7]
        sales = scaled(markets(), CHOSEN, HISTORY, None, course)
        result = analyse(chosen(sales), sales, start="2025-01-03", end="2025-02-18")
        assert result.effects.index.equals(sales.columns[105:111])
        assert lift(result) == ABOUT_EIGHT
        assert result.share_analysed == pytest.approx(42 / 47)

    def test_a_drawn_design_cannot_start_in_its_history(self):
        with pytest.raises(ValueError, match="lies in the history"):
            analyse(drawn(markets()), markets(), start="2024-12-02")

    def test_a_label_that_could_be_either_means_a_unit(self):
        sales = pd.DataFrame(markets().to_numpy(), range(100, 130))
        design = sc.find_controls(history(sales), [120, 121])
        assert analyse(design, sales, exclude=106).excluded == (106,)
        result = analyse(design, sales, exclude={"periods": [106]})
        assert result.excluded == ()
        assert 106 not in result.effects.index


@pytest.mark.parametrize("model", ["linear", "nonlinear", "null"])
def test_the_papers_models_set_off_no_check(model):
    for seed in range(25):
        world = paper.simulate(model, seed)
        design = sc.find_design(world.panel(), fit=20, blank=5, min_treated=2, max_treated=3)
        assert not design.adjustments
        assert design.estimate(world.panel(design), alpha=0.2).excluded == ()
