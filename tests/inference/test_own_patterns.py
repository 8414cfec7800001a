"""A unit's own drift, trend, season or late move is not taken for an effect."""

import numpy as np
import pytest

import scdesign as sc
from tests.markets import (
    CHOSEN,
    HISTORY,
    LENGTH,
    analyse,
    chosen,
    holds,
    lift,
    markets,
    optimal,
    scaled,
    words,
)

SEEDS = range(10)
LEAST_HELD = 8  # a true 95% interval holds less often in one set of ten seeds in a hundred


def last_periods(sales, units=CHOSEN):
    design = sc.find_controls(sc.Panel(sales.iloc[:, :-LENGTH]), units)
    return analyse(design, sales)


def with_course(seed, periods, freq, course):
    """The analysis of chosen markets that follow a course of their own, and get no treatment."""
    sales = markets(seed, periods, freq=freq)
    return last_periods(scaled(sales, CHOSEN, 0, None, course(np.arange(periods))))


def season(periods, cycle, width, by):
    """A season that returns with the experiment's first period."""
    return lambda time: 1 + by * ((time - (periods - LENGTH)) % cycle < width)


def assert_right(results, truth, within):
    assert np.mean([lift(result) for result in results]) == pytest.approx(truth, abs=within)
    assert sum(holds(result, truth) for result in results) >= LEAST_HELD


def test_the_optimal_design_finds_nothing_where_levels_wander():
    panels = [markets(seed, walk=0.02) for seed in SEEDS]
    assert_right([analyse(optimal(sales), sales) for sales in panels], 0, within=2)


def test_the_largest_market_shows_no_effect():
    panels = [markets(seed) for seed in SEEDS]
    results = [last_periods(sales, [sales.mean(axis=1).idxmax()]) for sales in panels]
    assert_right(results, 0, within=1)


def test_houston_shows_an_effect_only_under_the_papers_analysis(texas):
    design = sc.find_controls(sc.Panel(texas.outcomes.iloc[:, :127]), ["Houston"])
    assert holds(design.estimate(texas), 0)
    assert abs(lift(design.estimate(texas))) < 5
    with pytest.warns(sc.warnings.ScdesignWarning):
        assert lift(design.estimate(texas, test="permutation")) > 25


# Left alone, each of these would show a lift of 4% or more.
COURSES = {
    "growth by week": (112, "7D", lambda time: 1.003**time),
    "decline by week": (112, "7D", lambda time: 0.996**time),
    "decline by day": (208, "D", lambda time: 0.998**time),
    "months seen three times": (50, "MS", season(50, 12, 6, -0.2)),
}


@pytest.mark.parametrize("course", COURSES)
def test_a_trend_or_season_of_their_own_is_taken_out(course):
    assert_right([with_course(seed, *COURSES[course]) for seed in SEEDS], 0, within=2)


@pytest.mark.parametrize("weeks", [164, 112], ids=["three times", "twice"])
@pytest.mark.parametrize("truth", [0, 8])
def test_most_of_a_short_season_is_taken_out_and_the_interval_allows_for_the_rest(weeks, truth):
    def course(time):
        return season(weeks, 52, 10, 0.1)(time) * (1 + truth / 100 * (time >= weeks - LENGTH))

    results = [with_course(seed, weeks, "7D", course) for seed in SEEDS]
    assert_right(results, truth, within=10 / 2)


@pytest.mark.parametrize(("periods", "freq", "cycle"), [(72, "7D", 52), (420, "D", 364)])
def test_a_season_that_was_seen_once_widens_the_interval(periods, freq, cycle):
    course = season(periods, cycle, 10, 0.1)
    results = [with_course(seed, periods, freq, course) for seed in SEEDS]
    assert all(holds(result, 0) and result.p_value > 0.05 for result in results)
    assert "The intervals are wider" in words(results[0])


def with_late_move(weeks, by):
    panels = [markets(seed, walk=0.015) for seed in SEEDS]
    return [last_periods(scaled(s, CHOSEN, HISTORY - weeks, HISTORY, by)) for s in panels]


@pytest.mark.parametrize("by", [0.3, 2])
def test_a_sudden_move_before_the_launch_is_no_effect(by):
    assert_right(with_late_move(1, by), 0, within=3)


@pytest.mark.parametrize(("weeks", "by"), [(1, 0.7), (2, 0.5), (4, 0.6)])
def test_a_late_move_that_may_last_widens_the_interval(weeks, by):
    assert all(holds(result, 0) for result in with_late_move(weeks, by))


@pytest.mark.parametrize(("first", "stop", "by"), [(102, 103, 0.3), (100, 102, 0.6), (101, 102, 2)])
def test_a_dip_or_spike_that_has_passed_changes_neither_estimate_nor_interval(first, stop, by):
    sales = markets(walk=0.015)
    changed = scaled(sales, CHOSEN, first, stop, by)
    clean, result = (analyse(chosen(each), each).totals.loc["percent"] for each in (sales, changed))
    assert result.tolist() == pytest.approx(clean.tolist(), abs=2)


def test_a_soft_launch_is_measured_from_its_start():
    results = []
    for seed in SEEDS:
        sales = scaled(markets(seed, walk=0.015), CHOSEN, 101, None, 1.08)
        results.append(analyse(chosen(sales), sales, start=sales.columns[101]))
    assert_right(results, 8, within=1.5)
    assert results[0].effects.index.equals(sales.columns[101:])


def test_excluded_periods_of_the_history_play_no_part():
    sales = markets()
    spoiled = scaled(sales, CHOSEN, 101, HISTORY, 0.9)
    left_out = {"periods": sales.columns[101:HISTORY]}
    one, other = (analyse(chosen(table), table, exclude=left_out) for table in (sales, spoiled))
    assert one.effects.equals(other.effects)
