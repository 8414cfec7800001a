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
    [("%G%V", "%G%V"), ("%G%V", "%Y%W"), ("%G-%V", "%Y-%V"), ("%Y %W", "%Y %W"), ("%GW%V", None)],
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
