"""Bookkeeping columns, notes and marks, and the arguments that choose among them."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scdesign import read_panel
from tests.panel.reading import periods_of, read_with_warnings, rows_of

WEEKS = pd.date_range("2023-12-04", periods=8, freq="W-MON")
CITIES = pd.DataFrame(
    np.random.default_rng(0).integers(400, 900, (8, 6)).astype(float),
    pd.Index(WEEKS, name="date"),
    ["Austin", "Boise", "Dover", "Erie", "Fargo", "Gary"],
)
WIDE = "u,2020,2021,2022\na,1,2,3\nb,4,5,6\n"
TALL = "t,a,b\n2020,1,4\n2021,2,5\n2022,3,6\n"
LONG = "u,t,y\na,2020,1\na,2021,2\na,2022,3\nb,2020,4\nb,2021,5\nb,2022,6\n"
NAMES = {"unit": "u", "time": "t", "outcome": "y"}
PLAIN = {"a": [1, 2, 3], "b": [4, 5, 6]}


def with_columns(**columns):
    return CITIES.assign(**columns).reset_index()


BOOKKEEPING = {
    "Year": WEEKS.year,
    "month": WEEKS.month,
    "iso_week": WEEKS.isocalendar().week.to_numpy(),
    "Wk Nr": range(1, 9),
    "odd name": WEEKS.day,
    "RowID": range(101, 109),
    "Unnamed: 0": range(8),
    "Holiday_Flag": [0, 0, 0, 1, 1, 0, 0, 0],
    "final": [True] * 7 + [False],
    "Weekday": ["Monday"] * 8,
}


@pytest.mark.parametrize("name", BOOKKEEPING)
def test_bookkeeping_columns_are_no_units(save, name):
    table = with_columns(**{name: BOOKKEEPING[name]})
    for source in (table, save(table.to_csv(index=False))):
        outcomes, said = read_with_warnings(source, time="date")
        assert rows_of(outcomes) == rows_of(CITIES.T)
        assert f"Left out the column {name!r}" in said


def test_a_kept_column_is_a_unit():
    outcomes, said = read_with_warnings(with_columns(No=range(8)), time="date", keep="No")
    assert (outcomes.loc["No"].tolist(), said) == (list(range(8)), "")


def test_units_with_the_names_of_bookkeeping_stay():
    table = CITIES.set_axis(["ID", "NO", "Mon", "Key", "Post", "Season"], axis="columns")
    outcomes, said = read_with_warnings(table, time="date")
    assert (len(outcomes), said) == (6, "")


def test_zeros_and_ones_under_an_unknown_name_need_a_choice():
    table = with_columns(xmas=[0, 0, 0, 1] * 2)
    with pytest.raises(ValueError, match=r"exclude=\['xmas'\], or keep="):
        read_panel(table, time="date")
    assert "xmas" in read_panel(table, time="date", keep="xmas").units


@pytest.mark.parametrize(
    "cell", ["5 p", "5 ep", "5*", "5 **", "5†", "5 (p)", "5[1]", "5 [a]", "5¹", "5e", "5 E", "*5"]
)
def test_footnote_marks(save, cell):
    outcomes, said = read_with_warnings(save(WIDE.replace("5", cell)), unit="u")
    assert rows_of(outcomes) == PLAIN
    assert f"{cell!r} (line 3" in said


@pytest.mark.parametrize("cell", ["5k", "5 m", "5M", "5B", "5 bn", "5 kg", "5 to 6"])
def test_a_multiple_is_no_footnote(save, cell):
    with pytest.raises(ValueError, match="is not a number"):
        read_panel(save(WIDE.replace("5", cell)), unit="u")


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (WIDE + "\nSource: Statistics Office\n", {"unit": "u"}),
        (WIDE + ",,,\nAvailable flags:,,,\np,provisional,,\n", {"unit": "u"}),
        (WIDE + "Last updated:,2024,,\n", {"unit": "u"}),
        (WIDE + ",5,7,9\n", {"unit": "u"}),
        (WIDE.replace("\na,", "\n,5,7,9\na,"), {"unit": "u"}),
        ("u,2020,2021,2022,Total\na,1,2,3,6\nb,4,5,6,15\nTotal,5,7,9,21\n", {"unit": "u"}),
        (TALL + "Maximum,3,6\nMinimum,1,4\n", {"time": "t"}),
        (TALL.replace("\n2020", "\nUnit,euro,euro\n2020"), {"time": "t"}),
        (TALL + "Note: rounded, and revised, each year, in May\n", {"time": "t"}),
        (LONG + "Grand total,,21\n", NAMES),
        (LONG + ",,21,Grand total\n", NAMES),
        (LONG + "\nLegend,,\n:,not available,\n", NAMES),
        (LONG.replace("b,2020", "u,t,y\nb,2020"), NAMES),
    ],
)
def test_notes_and_totals_around_the_table(save, content, options):
    outcomes, said = read_with_warnings(save(content), **options)
    assert rows_of(outcomes) == PLAIN
    assert "Left out" in said


@pytest.mark.parametrize(
    ("content", "options"), [(WIDE, {"unit": "u"}), (TALL, {"time": "t"}), (LONG, NAMES)]
)
@pytest.mark.parametrize(
    ("choice", "periods"),
    [
        ({"exclude": 2021}, ["2020", "2022"]),
        ({"exclude": ["2020"]}, ["2021", "2022"]),
        ({"exclude": {"periods": [2022]}}, ["2020", "2021"]),
        ({"periods": (2021, None)}, ["2021", "2022"]),
        ({"periods": ["1990", "2021"]}, ["2020", "2021"]),
    ],
)
def test_choosing_periods_in_every_layout(save, content, options, choice, periods):
    outcomes, said = read_with_warnings(save(content), **options, **choice)
    assert (periods_of(outcomes), said) == (periods, "")
    assert outcomes.loc["a"].tolist() == [int(year) - 2019 for year in periods]


def test_a_range_of_dates_takes_whole_months():
    outcomes = read_panel(CITIES, time="date", periods=("2023-12-11", "2023-12")).outcomes
    assert list(outcomes.columns) == list(WEEKS[1:4])


def test_what_is_left_out_cannot_stop_the_read(save):
    content = "u,2019,2020,2021,2022\na,5%,1,2,3\nb,?,4,5,6\nc,1,$1,2 €,3\n"
    panel = read_panel(save(content), unit="u", exclude="C", periods=(2020, None))
    assert rows_of(panel.outcomes) == PLAIN


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"exclude": "Austn"},
            "'Austn', which is no unit, period or column. Did you mean 'Austin'",
        ),
        ({"keep": "Boisee"}, "Did you mean 'Boise'"),
        ({"exclude": {"rows": [1]}}, "Use 'units' or 'periods'"),
        ({"periods": 2024}, "Give the first and the last"),
        ({"periods": (2030, None)}, "runs from 2023-12-04"),
        ({"periods": ("01/02/2024", None)}, "year first"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(ValueError, match=message):
        read_panel(CITIES, time="date", **options)


@pytest.mark.parametrize("missing", ["drop_units", "drop_periods"])
def test_empty_units_and_ends_go_first(save, missing):
    content = "u,2019,2020,2021,2022,2023\na,,1,2,3,:\nc,,,:,,\nb,,4,5,6,\n"
    outcomes, said = read_with_warnings(save(content), unit="u", missing=missing)
    assert rows_of(outcomes) == PLAIN
    assert "Dropped 1 unit(s): 'c'. Dropped 2 period(s): 2019, 2023" in said


def test_the_fills_reach_empty_units_and_periods(save):
    path = save("u,1,2,3\na,1,2,\nc,,,\nb,4,5,\n")
    zeros = read_with_warnings(path, unit="u", missing="fill_zero")[0]
    assert rows_of(zeros) == {"a": [1, 2, 0], "b": [4, 5, 0], "c": [0, 0, 0]}
    previous = read_with_warnings(path, unit="u", missing="fill_previous", exclude="c")[0]
    assert rows_of(previous) == {"a": [1, 2, 2], "b": [4, 5, 5]}


@given(
    parts=st.lists(st.none() | st.integers(-50, 50), min_size=8, max_size=8),
    repeated=st.sampled_from(["sum", "mean"]),
)
def test_no_part_is_lost(parts, repeated):
    table = pd.DataFrame({"u": list("aabb") * 3, "t": [1, 2] * 6, "y": [*parts, 1, 2, 3, None]})
    expected = table.pivot_table("y", "u", "t", aggfunc=repeated, dropna=False).fillna(0)
    outcomes = read_with_warnings(table, **NAMES, repeated=repeated, missing="fill_zero")[0]
    np.testing.assert_allclose(outcomes, expected)


def test_a_unit_to_exclude_is_never_taken_for_the_period_of_that_number():
    rows = [(store, week, store + week**2) for store in (1, 2, 3) for week in (2, 3, 4, 5)]
    table = pd.DataFrame(rows, columns=["store", "week", "sales"])
    columns = {"unit": "store", "time": "week", "outcome": "sales"}
    with pytest.raises(ValueError, match="names 4, which is no unit"):
        read_with_warnings(table, **columns, exclude={"units": [4]})
    outcomes, _ = read_with_warnings(table, **columns, exclude=[5, {"units": [2]}])
    assert (list(outcomes.index), list(outcomes.columns)) == ([1, 3], [2, 3, 4])
