"""What the reader refuses, what it says, and the remedies that it offers."""

import numpy as np
import pandas as pd
import pytest

from scdesign.panel.reading import read_panel

CLEAN = "u,t,y\na,1,1\na,2,2\na,3,3\nb,1,4\nb,2,5\nb,3,6\nc,1,7\nc,2,8\nc,3,9\n"
GAP = CLEAN.replace("b,2,5\n", "")
WORD = CLEAN.replace("b,2,5", "b,2,closed")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **{"unit": "u", "time": "t", "outcome": "y", **options})

    return read


def dated(*labels):
    return "u,t,y\n" + "".join(f"{unit},{label},1\n" for unit in "ab" for label in labels)


def valued(*cells):
    return "u;t;y\n" + "".join(f"{i};1;{cell}\n" for i, cell in enumerate(cells))


def with_x(*cells):
    return "u,t,y,x\na,1,1,{}\na,2,1,{}\nb,1,1,5\nb,2,1,5\n".format(*cells)


REFUSALS = [
    ("", {}, "is empty"),
    ("u,t,y\n", {}, "header and no values"),
    (b"\xd0\xcf\x11\xe0\xa1", {}, "saved as CSV"),
    (b"PK\3\4 cut short", {}, "damaged"),
    (b"PAR1\x15 cut short", {}, "damaged"),
    (CLEAN.encode().replace(b"c", b"\xe9"), {}, r"xe9,1,7.*encoding="),
    (CLEAN, {"encoding": "klingon"}, "encoding='klingon'"),
    (CLEAN, {"sheet": "Sales"}, "not an Excel workbook"),
    (CLEAN, {"outcome": "yy"}, "no column 'yy'. Did you mean 'y'"),
    (CLEAN, {"outcome": None}, "Name the columns"),
    (CLEAN, {"outcome": "T"}, "named twice"),
    (CLEAN, {"outcome": ["y"]}, "one column name"),
    (CLEAN, {"unit": None, "outcome": None, "weight": "y"}, "no place for covariates="),
    (CLEAN, {"time": None, "outcome": None}, "'t' .*only unit= is set"),
    (CLEAN, {"missing": "drop"}, "missing is 'drop'.*'drop_units'"),
    (CLEAN.replace("u,t,y", "u,t,y,y"), {}, "Several columns are called 'y'"),
    (CLEAN.replace("b,2,5", "b,2,5,000"), {}, "Line 6 .* more cells"),
    (CLEAN.replace("b,2,5", '"b,2,5'), {}, "Line 6 .*quotation mark"),
    (CLEAN.replace("b,2,5", ",2,5"), {}, "line 6.* has no unit"),
    (CLEAN.replace("b,2,5", "b,soon,5"), {}, r"'soon' \(line 6\)"),
    (GAP, {}, "unit 'b' in period 2.*missing="),
    (WORD, {}, r"'closed' \(line 6, unit 'b', period '2'\)"),
    ("Title\n\n" + CLEAN.replace("c,3,9", "c,3,"), {}, "empty.*line 12, unit 'c'"),
    (GAP.replace("b,1,4\n", ""), {"missing": "fill_previous"}, "no earlier value"),
    (GAP.replace("c,1,7\n", ""), {"missing": "drop_units"}, "too little"),
    (CLEAN + "b ,2,50\n", {}, r"'5' \(line 6, unit 'b', period '2'\) and '50' \(line 11"),
    (CLEAN + "b,2,50\n", {"repeated": "drop"}, "line 6.*line 11.*remove the old"),
    (CLEAN + "B,1,6\nB,2,6\nB,3,6\n", {}, "'B' and 'b' look like two spellings.*keep="),
    (dated(1, 2, 3, 5), {}, "3 is followed by 5 instead of 4.*uneven='insert'"),
    (dated(202311, 202312, 202401), {}, "date_format="),
    (dated("2024-01", "2024-02", "2024-04"), {}, "instead of 2024-03-01"),
    (dated(0, 7, 14, 20), {"uneven": "insert"}, "14 is followed by 20"),
    (dated("01/02/2024", "01/03/2024"), {}, "01 February or 02 January.*dayfirst="),
    (dated("13/01/2024", "01/14/2024"), {}, r"line 3\) cannot have the day.*line 2\) cannot"),
    (dated("13/01/2024"), {"dayfirst": False}, "does not fit dayfirst=False"),
    (dated("24-01-13", "24-01-14"), {}, "is the year.*date_format="),
    (dated("2023-02-28", "2023-02-29"), {}, r"'2023-02-29' \(line 3\)"),
    (dated("2021-W52", "2021-W53"), {}, "'2021-W53'"),
    (dated("2024-01-01T05:00Z", "2024-01-01T06:00"), {}, "has no zone"),
    (valued("1.234", "5"), {}, r"'1.234' \(line 2.*decimal="),
    (valued("5", "1,234"), {}, r"'1,234' \(line 3.*decimal="),
    ("u,t,y\na,1,1.234\nb,1,987\n", {}, "'1.234'.*decimal="),
    (valued("1.5", "2,5"), {}, "'1.5'.*decimal point.*'2,5'"),
    (valued("$1", "2 €"), {}, "different currencies"),
    (valued("low", "high"), {}, "No outcome is a number"),
    *(
        (valued("1.5", "2", cell), {}, r"\(line 4, unit '2', period '1'\) is not a number")
        for cell in ("inf", "1e999", "#DIV/0!", "5k", "<5", "1-2", "1,23,4", "(-5)", "-", "1 2")
    ),
    (with_x(1, 2), {"covariates": ["x"]}, "'x' varies from 1.0 to 2.0 within unit 'a'"),
    (with_x(1, "big"), {"weight": "x"}, "'big' .line 3, unit 'a'.* column 'x'"),
    (with_x("", ""), {"weight": "x"}, "'x' is empty for unit 'a'"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=range(len(REFUSALS)))
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_word_does_not_vanish_in_a_sum(read):
    with pytest.warns(UserWarning, match="sum"), pytest.raises(ValueError, match="'n/a'"):
        read(CLEAN + "b,2,n/a\n", repeated="sum")


def test_totals_alone_are_no_panel(read):
    with pytest.warns(UserWarning, match="line 2"), pytest.raises(ValueError, match="only totals"):
        read(dated("Total"))


def test_sources_that_are_no_table(tmp_path):
    with pytest.raises(FileNotFoundError, match=r"absent\.csv"):
        read_panel(tmp_path / "absent.csv", unit="u")
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ValueError, match="There is no file"):
            read_panel(path, unit="u")
    with pytest.raises(ValueError, match="path or a DataFrame"):
        read_panel([[1, 2]], unit="u")


@pytest.mark.parametrize(
    ("content", "options", "report", "b"),
    [
        (GAP, {"missing": "fill_zero"}, "unit 'b' in period 2.*zero", [4, 0, 6]),
        (WORD, {"missing": "fill_previous"}, "'closed'.*previous", [4, 4, 6]),
        (GAP, {"missing": "drop_periods"}, r"Dropped 1 period\(s\): 2", [4, 6]),
        (CLEAN + "d,1,6\n", {"missing": "drop_units"}, r"Dropped 1 unit\(s\): 'd'", [4, 5, 6]),
        (CLEAN + "b,2,7\n", {"repeated": "sum"}, "line 11.*sum", [4, 12, 6]),
        (CLEAN + "b,2,7\n", {"repeated": "mean"}, "line 11.*mean", [4, 6, 6]),
        (CLEAN + "b,2,5.0\n", {"repeated": "drop"}, "Dropped the copies", [4, 5, 6]),
    ],
)
def test_remedies_say_what_they_did(read, content, options, report, b):
    with pytest.warns(UserWarning, match=report):
        assert read(content, **options).outcomes.loc["b"].tolist() == b


@pytest.mark.parametrize("frequency", ["W", "MS", "QE", "B"])
def test_absent_periods_can_be_kept_out_or_inserted(read, frequency):
    dates = pd.date_range("2024-01-01", periods=8, freq=frequency)
    content = dated(*dates.delete(2))
    assert list(read(content, uneven="keep").periods) == list(dates.delete(2))
    with pytest.warns(UserWarning, match=str(dates[2].date())):
        panel = read(content, uneven="insert", missing="fill_zero")
    assert list(panel.periods) == list(dates)
    assert panel.outcomes.loc["a"].tolist() == [1, 1, 0, 1, 1, 1, 1, 1]


@pytest.mark.parametrize(("units", "periods"), [(5_001, 1), (5_000, 10_001), (4_000, 100_000)])
def test_size_is_refused_before_reshaping(units, periods):
    rows = np.arange(max(units, periods))
    table = pd.DataFrame({"u": rows % units, "t": rows % periods, "y": 1.0})
    with pytest.raises(ValueError, match="limits are 5,000 units and 50,000,000 cells"):
        read_panel(table, unit="u", time="t", outcome="y")


def test_the_largest_number_of_units_is_read():
    assert len(read_panel(pd.DataFrame({"u": range(5_000), 1: 0.0}), unit="u").units) == 5_000


def test_inserted_periods_count_towards_the_limit(read):
    with pytest.raises(ValueError, match="limits are"):
        read(dated(1, 2, 3, 10**12), uneven="insert")


def test_a_large_file_is_judged_by_a_sample_before_it_is_read(read):
    never_reached = "a,1,2,3,4\n"
    with pytest.raises(ValueError, match="limits are"):
        read("u,t,y\n" + never_reached + "".join(f"{unit},1,1\n" for unit in range(6_000)))
