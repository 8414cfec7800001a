"""Small files made after the pattern of real downloads, each with its right values."""

from pathlib import Path

import pytest

from tests.panel.reading import periods_of, read_with_warnings, rows_of

FOLDER = Path(__file__).parent / "cases"
YEARS = ["2020", "2021", "2022"]
COUNTS = {"A": [1, 2, 3, 4], "B": [11, 12, 13, 14]}
STORES = {"unit": "store", "time": "week", "outcome": "sales"}

# The file, its arguments, the outcomes, the periods, and what a warning must say.
CASES = {
    "national_row.csv": (
        {"unit": "region", "exclude": "Whole country"},
        {
            "Islands": [50, 45, 55, 60],
            "North": [400, 420, 390, 440],
            "South": [350, 360, 345, 390],
            "West": [200, 215, 200, 210],
        },
        ["2024-01-01", "2024-02-01", "2024-03-01", "2024-04-01"],
        "",
    ),
    "blank_part.csv": (
        {**STORES, "repeated": "sum", "missing": "fill_zero"},
        {"A": [500, 530], "B": [300, 310]},
        ["1", "2"],
        "A part has no number: '' (line 3",
    ),
    "calendar_columns.csv": (
        {"time": "Date"},
        {"Ashford": [500, 600, 700], "Elmton": [100, 200, 300]},
        ["2024-01-07", "2024-01-14", "2024-01-21"],
        "'Year', 'Week', 'isPartial'",
    ),
    "id_columns.csv": (
        {"unit": "Area"},
        {"Ashford": [10, 11, 12], "Elmton": [7, 8, 9]},
        ["2024-01-31", "2024-02-29", "2024-03-31"],
        "'AreaID', 'Rank', 'Lat'",
    ),
    "empty_year_and_country.csv": (
        {"unit": "Country Name", "missing": "drop_units"},
        {"Aland": [5.1, 5.2, 5.3], "Bland": [6.1, 6.2, 6.3], "Dland": [7.1, 7.2, 7.3]},
        YEARS,
        "Dropped 1 unit(s): 'Cland'. Dropped 1 period(s): 2023",
    ),
    "flagged_values.tsv": (
        {"unit": "geo\\time"},
        {"AA": [12.1, 12.3, 12.5], "BB": [8.0, 8.2, 8.4]},
        YEARS,
        "without its footnote mark",
    ),
    "legend_below.csv": (
        {"time": "Date"},
        {"Aland": [5.1, 5.2, 5.3], "Bland": [6.1, 6.2, 6.3]},
        YEARS,
        "'Special value'",
    ),
    "grand_total.csv": (
        {"unit": "City", "time": "Date", "outcome": "Sessions"},
        {"Ashford": [300, 310, 320], "Elmton": [100, 110, 120]},
        ["2024-01-01", "2024-01-02", "2024-01-03"],
        "'Grand total'",
    ),
    "decimal_years.csv": (
        {"unit": "state", "time": "quarter", "outcome": "gdp"},
        {"A": [1, 2, 3, 4, 5, 6], "B": [11, 12, 13, 14, 15, 16]},
        ["1990-01-01", "1990-04-01", "1990-07-01", "1990-10-01", "1991-01-01", "1991-04-01"],
        "",
    ),
    "year_week.csv": (
        {**STORES, "date_format": "%Y%W"},
        COUNTS,
        ["2023-12-18", "2023-12-25", "2024-01-01", "2024-01-08"],
        "",
    ),
    "date_and_hour.csv": (
        {
            "unit": "city",
            "time": "Date + hour (YYYYMMDDHH)",
            "outcome": "sessions",
            "date_format": "%Y%m%d%H",
        },
        {"Ash": [8, 11, 14, 17], "Birch": [10, 15, 20, 25]},
        ["2024-03-01 22:00:00", "2024-03-01 23:00:00", "2024-03-02", "2024-03-02 01:00:00"],
        "",
    ),
    "prefixed_months.csv": (
        {"unit": "state", "date_format": "yy%Y%m"},
        {"AA": [1.5, 2, 2.2, 1.9], "BB": [0.4, 0.9, 1.1, 0.7]},
        ["2023-11-01", "2023-12-01", "2024-01-01", "2024-02-01"],
        "",
    ),
    "weeks_without_year.csv": (
        {"unit": "city", "date_format": "%b %d"},
        {"Ash": [1, 2, 3, 4, 5, 6], "Birch": [11, 12, 13, 14, 15, 16]},
        ["1900-01-01", "1900-01-08", "1900-01-15", "1900-01-22", "1900-01-29", "1900-02-05"],
        "",
    ),
    "label_row_above_dates.csv": (
        {"unit": ""},
        {"Nordland": [120, 121, 123], "Ostland": [80, 82, 81], "Westland": [95, 96, 99]},
        ["2021-12-31", "2022-12-31", "2023-12-31"],
        "as a total or a note",
    ),
    "header_on_two_rows.csv": (
        {"unit": "State", "time": ["Year", "Month"], "outcome": "Rate"},
        {"Aland": [4.1, 4.2, 4.0], "Bland": [5.0, 5.1, 5.2]},
        ["2024-01-01", "2024-02-01", "2024-03-01"],
        "",
    ),
    "nation_regions_states.csv": (
        {"unit": "area", "exclude": ["Nation", "South", "North"]},
        {
            "Ash": [10, 12, 14],
            "Birch": [20, 22, 24],
            "Cedar": [30, 32, 34],
            "Date": [40, 42, 44],
            "Elm": [50, 52, 54],
            "Fir": [60, 62, 64],
        },
        ["2021", "2022", "2023"],
        "",
    ),
    "orders_with_times.csv": (
        {"unit": "Shipping Province", "time": "Created at", "outcome": "Total", "every": "day"},
        {"OK": [25, 15, 20], "TX": [50, 30, 35]},
        ["2025-03-08", "2025-03-09", "2025-03-10"],
        "",
    ),
    "week_ranges.csv": (
        {"unit": "Region", "time": "Week", "outcome": "Purchases"},
        {"North": [40, 44, 41], "South": [20, 23, 22]},
        ["2025-01-06", "2025-01-13", "2025-01-20"],
        "",
    ),
    "local_midnight_in_utc.csv": (
        {"unit": "city", "time": "day", "outcome": "sales"},
        {"Kiel": [200, 201, 202, 203, 204], "Ulm": [100, 101, 102, 103, 104]},
        ["2025-03-28", "2025-03-29", "2025-03-30", "2025-03-31", "2025-04-01"],
        "midnight in another time zone",
    ),
    "no_region.csv": (
        {"unit": "region", "time": "day", "outcome": "orders", "exclude": ""},
        {"North": [40, 44], "South": [20, 23]},
        ["2025-01-06", "2025-01-07"],
        "",
    ),
    "city_and_state.csv": (
        {"unit": ["Name", "Type"], "date_format": "%m/%d"},
        {
            "Avalon city": [20, 21, 22],
            "Avalon state": [50, 52, 51],
            "Brill state": [40, 41, 43],
            "Corby city": [10, 12, 11],
        },
        ["1900-01-08", "1900-01-09", "1900-01-10"],
        "",
    ),
    "year_and_month.csv": (
        {"unit": "county", "time": ["year", "month"], "outcome": "rate"},
        COUNTS,
        ["2023-11-01", "2023-12-01", "2024-01-01", "2024-02-01"],
        "",
    ),
}


@pytest.mark.parametrize("name", sorted(path.name for path in FOLDER.iterdir()))
def test_each_case_gives_its_right_values(name):
    options, rows, periods, warning = CASES[name]
    outcomes, said = read_with_warnings(FOLDER / name, **options)
    assert rows_of(outcomes) == rows
    assert periods_of(outcomes) == periods
    assert warning in said if warning else not said


@pytest.mark.parametrize(
    ("name", "option"), [("no_region.csv", "exclude"), ("orders_with_times.csv", "every")]
)
def test_the_error_offers_the_option_that_works(name, option):
    options = dict(CASES[name][0])
    value = options.pop(option)
    with pytest.raises(ValueError, match=f"{option}={value!r}"):
        read_with_warnings(FOLDER / name, **options)
