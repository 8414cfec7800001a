"""Decimal years, numbered weeks, and periods that take several columns."""

import pandas as pd
import pytest

from tests.panel.reading import read_with_warnings

MONTHS = pd.date_range("2019-10-01", periods=16, freq="MS")
QUARTERS = pd.date_range("2019-07-01", periods=9, freq="QS")
MONDAYS = pd.date_range("2020-12-07", periods=60, freq="W-MON")  # 2020 has 53 ISO weeks
DAYS = pd.date_range("2023-12-25", periods=20)


def read_shuffled(columns, **options):
    """The periods, having checked that each kept its own value."""
    table = pd.DataFrame(columns)
    table = table.assign(a=range(500, 500 + len(table)), b=700).sample(frac=1, random_state=0)
    time = list(columns) if len(columns) > 1 else next(iter(columns))
    outcomes = read_with_warnings(table, time=time, **options)[0]
    assert outcomes.loc["a"].tolist() == list(range(500, 500 + len(table)))
    return list(outcomes.columns)


@pytest.mark.parametrize("dates", [MONTHS, QUARTERS], ids=["months", "quarters"])
@pytest.mark.parametrize("digits", [2, 3, 12])
def test_decimal_years(dates, digits):
    years = [round(date.year + (date.month - 1) / 12, digits) for date in dates]
    assert read_shuffled({"t": years}) == list(dates)
    assert read_shuffled({"t": [str(year).replace(".", ",") for year in years]}) == list(dates)


def test_a_month_after_a_point_is_no_decimal():
    assert read_shuffled({"t": MONTHS.year + MONTHS.month / 100}) == list(MONTHS)


@pytest.mark.parametrize(
    ("written", "told"),
    [("%G%V", "%G%V"), ("%G-%V", "%Y-%V"), ("%Y %W", "%Y %W"), ("%GW%V", None)],
)
def test_weeks_across_new_year(written, told):
    assert read_shuffled({"t": MONDAYS.strftime(written)}, date_format=told) == list(MONDAYS)


@pytest.mark.parametrize(
    ("columns", "dates"),
    [
        ({"year": MONTHS.year, "month": MONTHS.month}, MONTHS),
        ({"Month": MONTHS.strftime("%B"), "Year": MONTHS.year}, MONTHS),
        ({"Year": MONTHS.year, "Period": MONTHS.strftime("M%m")}, MONTHS),
        ({"year": QUARTERS.year, "qtr": QUARTERS.quarter}, QUARTERS),
        ({"year": QUARTERS.year, "q": [f"Q{q}" for q in QUARTERS.quarter]}, QUARTERS),
        ({"year": MONDAYS.strftime("%G"), "week": MONDAYS.strftime("%V")}, MONDAYS),
        ({"day": DAYS.day, "month": DAYS.month, "year": 1.0 * DAYS.year}, DAYS),
    ],
)
def test_periods_in_several_columns(columns, dates):
    assert read_shuffled(columns) == list(dates)


def test_iso_weeks_are_not_read_as_weeks_from_the_first_monday():
    with pytest.raises(ValueError, match=r"both read as 2021-01-04.*date_format='%G%V'"):
        read_shuffled({"t": MONDAYS.strftime("%G%V")}, date_format="%Y%W")


def numbered_weeks(lengths):
    weeks = [(year, week + 1) for year, length in lengths.items() for week in range(length)]
    return pd.DataFrame(weeks, columns=["Year", "Week"]).to_dict("list")


def test_a_retail_calendar_has_its_53rd_week_in_another_year_than_iso():
    columns = numbered_weeks({2013: 52, 2014: 53, 2015: 52, 2016: 52})
    assert read_shuffled(columns) == list(pd.date_range("2012-12-31", periods=209, freq="7D"))


def test_a_53rd_week_in_every_year_is_no_whole_week():
    with pytest.raises(ValueError, match=r"'202[12] 53'"):
        read_shuffled(numbered_weeks({2021: 53, 2022: 53}))
