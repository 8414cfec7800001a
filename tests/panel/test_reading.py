"""Files that must give the same panel as the clean one."""

import datetime
import subprocess
import sys
from contextlib import nullcontext
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from scdesign.panel.reading import read_panel
from tests.conftest import outside_file

NAMES = {"unit": "city", "time": "week", "outcome": "sales"}
WIDE = pd.DataFrame(
    [[1200.5, 987.0, 1234567.25], [-40.0, 0.0, 15.75], [7.0, 8.0, 9000.0]],
    index=pd.Index(["007", "NA", "São Paulo"], name="city"),
    columns=pd.to_datetime(["2024-01-08", "2024-01-15", "2024-01-22"]).rename("week"),
)
LONG = WIDE.stack().rename("sales").reset_index()
CSV = LONG.to_csv(index=False, lineterminator="\n")
LAYOUTS = {
    "long": (LONG.set_index(["city", "week"]), NAMES),
    "units as rows": (WIDE, {"unit": "city"}),
    "units as columns": (WIDE.T, {"time": "week"}),
}


def assert_clean(panel):
    assert list(panel.units) == list(WIDE.index)
    assert list(panel.periods) == list(WIDE.columns)
    np.testing.assert_array_equal(panel.outcomes, WIDE)


def saved(folder, content):
    path = folder / "sales.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def periods_of(labels, **options):
    table = pd.DataFrame({"t": labels, "a": range(len(labels)), "b": 0})
    return read_panel(table, time="t", **options).periods


def numbers_of(cells, **options):
    table = pd.DataFrame({"t": range(len(cells)), "a": cells, "b": ["0"] * len(cells)})
    return read_panel(table, time="t", **options).outcomes.loc["a"].tolist()


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kind", ["csv", "tsv", "xlsx", "parquet", "frame", "indexed frame"])
def test_every_format_in_every_layout(tmp_path, layout, kind):
    frame, names = LAYOUTS[layout]
    source = tmp_path / f"sales.{kind}"
    if kind == "xlsx":
        frame.to_excel(source, merge_cells=False, startrow=2, startcol=1)
    elif kind == "parquet":
        frame.rename(columns=str).to_parquet(source)
    elif "frame" in kind:
        source = frame.reset_index() if kind == "frame" else frame
    else:
        frame.to_csv(source, sep="," if kind == "csv" else "\t")
    assert_clean(read_panel(source, **names))


SAVED_AS = {
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "crlf": CSV.replace("\n", "\r\n"),
    "cr": CSV.replace("\n", "\r"),
    "decimal comma": CSV.replace(",", ";").replace(".", ","),
    "declared separator": "sep=^\n" + CSV.replace(",", "^"),
    "title": 'Sales by city; "draft"\ncity,all\n\n' + CSV,
    "empty rows": CSV.replace("\n", "\n\n,,\n  \n"),
    "header case": CSV.replace("city,week,sales", " City ,WEEK,Sales\xa0"),
    "spaces": CSV.replace(",", " , ").replace("São Paulo", "São\xa0 Paulo", 1),
    "separate accents": CSV.replace("ã", "a\u0303", 1),
    "trailing separator": CSV.replace("\n", ",\n"),
    "quoted": LONG.to_csv(quoting=1),
    "shuffled": LONG.sample(frac=1, random_state=0).to_csv(),
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_text_as_people_save_it(tmp_path, form):
    assert_clean(read_panel(saved(tmp_path, SAVED_AS[form]), **NAMES))


@pytest.mark.parametrize(("encoding", "city"), [("cp1252", "São Paulo"), ("cp1251", "Москва")])
def test_a_code_page_is_never_guessed(tmp_path, encoding, city):
    path = saved(tmp_path, CSV.replace("São Paulo", city).encode(encoding))
    with pytest.raises(ValueError, match=r"not utf-8 text.*encoding="):
        read_panel(path, **NAMES)
    assert city in read_panel(path, **NAMES, encoding=encoding).units


@pytest.mark.parametrize(
    ("text", "names", "report"),
    [
        (CSV + "Total,,1245737.5\n", NAMES, "line 11 .*'Total'"),
        (CSV + ",,1245737.5\n", NAMES, "line 11"),
        (CSV + "Source: ledger\nPrinted, 3 May\n", NAMES, r"line 11 \(and 1 more\)"),
        (CSV.replace("sales\n", "sales\n,,EUR\n"), NAMES, "line 2 .*'EUR'"),
        (CSV.replace("\nNA", "\n007 Total,,5\nNA", 1), NAMES, "line 5"),
        (CSV.replace("\nNA", "\ncity,week,sales\nNA", 1), NAMES, "line 5"),
        (WIDE.to_csv() + "Total,1168,995,1243583\n", {"unit": "city"}, "'Total', which is the sum"),
        (WIDE.to_csv() + "Source: ledger\n", {"unit": "city"}, "line 5"),
        (WIDE.assign(Total=1, region="N").to_csv(), {"unit": "city"}, "'Total', 'region'"),
        (WIDE.T.to_csv() + "Grand Total,1,2,3\n", {"time": "week"}, "line 5"),
        (WIDE.T.assign(Sum=WIDE.sum()).to_csv(), {"time": "week"}, "'Sum'"),
    ],
)
def test_totals_and_notes_are_left_out_and_reported(tmp_path, text, names, report):
    with pytest.warns(UserWarning, match=report) as caught:
        assert_clean(read_panel(saved(tmp_path, text), **names))
    assert caught[0].filename == __file__


def test_a_firm_called_total_needs_a_choice():
    table = WIDE.rename({"NA": "Total"})
    with pytest.raises(ValueError, match=r"keep=\['Total'\]"):
        read_panel(table, unit="city")
    assert "Total" in read_panel(table, unit="city", keep="Total").units


def test_a_blank_corner_is_named_by_the_empty_string(tmp_path):
    frame = WIDE.rename_axis(index=None)
    assert_clean(read_panel(frame, unit=""))
    assert_clean(read_panel(saved(tmp_path, "Title,,,\n" + frame.to_csv()), unit=""))


def test_excel_cells_mean_what_they_show(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the data"])
    sheet = book.create_sheet("Sales")
    sheet.append(["zip", datetime.date(2024, 1, 2), datetime.date(2024, 2, 2)])
    sheet.append([501, 1.234, "2,5"])
    sheet.append([10001, 5.678, 3, None, "a remark"])
    sheet["A2"].number_format = sheet["A3"].number_format = "00000"
    book.save(path := tmp_path / "book.xlsx")
    outcomes = read_panel(path, unit="zip").outcomes
    assert outcomes.T.to_dict("list") == {"00501": [1.234, 2.5], "10001": [5.678, 3]}
    assert list(outcomes.columns.month) == [1, 2]


def test_several_fitting_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as writer:
        (2 * WIDE).to_excel(writer, sheet_name="Plan")
        WIDE.to_excel(writer, sheet_name="Actual")
    with pytest.raises(ValueError, match=r"'Plan', 'Actual'.*sheet="):
        read_panel(path, unit="city")
    with pytest.raises(ValueError, match="no sheet 'Real'"):
        read_panel(path, unit="city", sheet="Real")
    assert_clean(read_panel(path, unit="city", sheet="Actual"))
    assert_clean(read_panel(path, unit="city", sheet=1))


@pytest.mark.parametrize(
    ("labels", "units"),
    [
        (["10", "2", "-1"], [-1, 2, 10]),
        ([10.0, 2.0], [2, 10]),
        (["10", "02"], ["02", "10"]),
        (["1.0", "1e3", "null"], ["1.0", "1e3", "null"]),
        (["Store 10", "store 9", "Store 2"], ["Store 2", "store 9", "Store 10"]),
    ],
)
def test_units_survive_as_typed_in_natural_order(labels, units):
    outcomes = read_panel(pd.DataFrame({"u": labels, 1: range(len(labels))}), unit="u").outcomes
    assert list(outcomes.index) == units
    assert outcomes[1].iloc[-1] == (2 if "null" in labels else 0)


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["$1,234.50", "-$5", "$-6", "($7.25)", "$ (8)"], [1234.5, -5, -6, -7.25, -8]),
        (["1.234,5 €", "1.234 €", "−3 €", "4-"], [1234.5, 1234, -3, -4]),
        (["1\u202f234,5", "1 234 567", ",5"], [1234.5, 1234567, 0.5]),
        (["CHF 1'234.50", "12,34,567", "-.5"], [1234.5, 1234567, -0.5]),
        (["1,234", "1,234,567"], [1234, 1234567]),
        (["1.234", "0.567"], [1.234, 0.567]),
        (["kr. 12,50", "kr. 1.000"], [12.5, 1000]),
        (["Rs.500", "Rs.12.50"], [500, 12.5]),
        (["1.5E+03", "2e-2", "+3"], [1500, 0.02, 3]),
        (["7%", "0", "-1.5 %"], [0.07, 0, -0.015]),
        ([Decimal("1.234"), 2, "3.5"], [1.234, 2, 3.5]),
    ],
)
def test_numbers(cells, numbers):
    assert numbers_of(cells) == numbers


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5))
def test_no_digit_is_lost(numbers):
    assert numbers_of([repr(x).replace(".", ",") for x in numbers], decimal=",") == numbers


def test_the_decimal_mark_can_be_named():
    assert numbers_of(["1.234", "5"], decimal=",") == [1234, 5]
    assert numbers_of(["1.234", "5"], decimal=".") == [1.234, 5]


def test_three_decimals_are_ordinary_in_a_comma_separated_file(tmp_path):
    panel = read_panel(saved(tmp_path, "u,1\na,1.234\nb,5.678\n"), unit="u")
    assert panel.outcomes[1].tolist() == [1.234, 5.678]


DAYS = ["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%Y%m%d", "%d-%b-%y", "%A, %B %d, %Y"]
DAYS += ["%G-W%V", "Week %V %G", "%m/%d/%Y 12:00:00 AM", "%Y-%m-%dT00:00:00Z", "Week of %d %b %Y"]
MONTHS = ["%Y-%m", "%m/%Y", "%b %Y", "%b-%y", "%YM%m", "%Y %B"]


@pytest.mark.parametrize(
    ("spelling", "frequency"), [*((s, "W-MON") for s in DAYS), *((s, "MS") for s in MONTHS)]
)
def test_date_spellings(spelling, frequency):
    dates = pd.date_range("2020-11-01", periods=15, freq=frequency)
    periods = periods_of(dates.strftime(spelling)[::-1])
    assert isinstance(periods, pd.DatetimeIndex)
    assert list(periods) == list(dates)


@pytest.mark.parametrize(
    ("labels", "options", "dates"),
    [
        (["2023Q4", "Q1 2024", "2024-q2"], {}, ["2023-10-01", "2024-01-01", "2024-04-01"]),
        (["Dec 2023", "Dec 2024"], {}, ["2023-12-01", "2024-12-01"]),
        (["Sept 1st, 2024", "2024-09-02"], {}, ["2024-09-01", "2024-09-02"]),
        (pd.period_range("2024-01", periods=2, freq="M"), {}, ["2024-01-01", "2024-02-01"]),
        (["1/2/2024", "1/3/2024"], {"dayfirst": True}, ["2024-02-01", "2024-03-01"]),
        (["1/2/2024", "1/3/2024"], {"dayfirst": False}, ["2024-01-02", "2024-01-03"]),
        ([202312, 202401], {"date_format": "%Y%m"}, ["2023-12-01", "2024-01-01"]),
        (["2024-03-31T00:00+01:00", "2024-04-01T00:00+02:00"], {}, ["2024-03-31", "2024-04-01"]),
    ],
)
def test_other_dates(labels, options, dates):
    assert list(periods_of(labels, **options)) == list(pd.to_datetime(dates))


def test_hours_stay_even_through_a_change_of_clock():
    hours = pd.date_range("2024-10-27", periods=6, freq="h", tz="Europe/Berlin")
    with pytest.warns(UserWarning, match="converted to UTC"):
        assert list(periods_of(hours)) == list(hours.tz_convert(None))


@pytest.mark.parametrize("frequency", ["B", "ME", "QE", "YS", "2W", "15min"])
def test_calendars_count_as_even(frequency):
    dates = pd.date_range("2023-01-01", periods=14, freq=frequency)
    assert list(periods_of(dates)) == list(dates)


@pytest.mark.parametrize(
    ("labels", "numbers"),
    [
        (["10", "9", "11"], [9, 10, 11]),
        (["week 10", "Week 9", "week11"], [9, 10, 11]),
        (["week-2", "week-1"], [1, 2]),
        (["t-1", "t-2", "t+0", "t1"], [-2, -1, 0, 1]),
        (["0", "-1", "1"], [-1, 0, 1]),
        ([2001.0, 2000.0], [2000, 2001]),
    ],
)
def test_numbered_periods(labels, numbers):
    assert list(periods_of(labels)) == numbers


def test_serial_dates_stay_numbers_with_a_warning():
    with pytest.warns(UserWarning, match="serial numbers"):
        assert list(periods_of([45292, 45299])) == [45292, 45299]


def test_covariates_and_weights_follow_their_units(tmp_path):
    text = "u;t;y;Size;pop\nb;1;1,5;1.500;3\na;1;2;20;1\nb;2;3;;3\na;2;4;20;1\n"
    names = {"unit": "u", "time": "t", "outcome": "y", "covariates": "size", "weight": "pop"}
    panel = read_panel(saved(tmp_path, text), **names)
    assert panel.covariates.to_dict() == {"size": {"a": 20, "b": 1500}}
    assert panel.weights.to_dict() == {"a": 0.25, "b": 0.75}
    wide = read_panel(WIDE.assign(pop=[1, 1, 2]), unit="city", covariates=["pop"], weight="pop")
    assert_clean(wide)
    assert wide.weights.tolist() == [0.25, 0.25, 0.5]


@pytest.mark.parametrize(
    ("name", "unit", "time", "outcome", "shape"),
    [
        ("state_unemployment", "state", "month", "unemployment_rate", (51, 566)),
        ("california_prop99", "State", "Year", "PacksPerCapita", (39, 31)),
        ("geolift_cities", "location", "date", "Y", (40, 90)),
        ("trimmed_match_geos", "geo", "date", "response", (174, 364)),
        ("matched_markets_geos", "geo", "date", "sales", (83, 93)),
    ],
)
def test_outside_panels(name, unit, time, outcome, shape):
    path = outside_file(f"{name}.csv")
    with pytest.warns(match="Dropped 17") if "matched_markets" in name else nullcontext():
        panel = read_panel(path, unit=unit, time=time, outcome=outcome, missing="drop_units")
    assert panel.outcomes.shape == shape


def test_reading_text_imports_nothing_heavy():
    code = "import sys, scdesign.datasets as d; d.texas_housing(); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"cvxpy", "matplotlib", "openpyxl", "pooch"} & set(loaded)


def test_percentages_among_plain_numbers_are_refused():
    with pytest.raises(ValueError, match=r"'5%'.* is a percentage, and '6'"):
        numbers_of(["5%", "6"])


def test_a_number_split_into_an_optional_column_is_refused(tmp_path):
    path = saved(tmp_path, "u,t,y,note\nA,1,1,200\nA,2,900\nB,1,800\nB,2,700\n")
    with pytest.raises(ValueError, match=r"Line 2 .* 1,200 .* quotation marks"):
        read_panel(path, unit="u", time="t", outcome="y")
