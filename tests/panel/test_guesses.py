"""Where the reader could guess wrongly, it reads the right values or its advice leads to them."""

import datetime
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from scdesign import read_panel
from tests.panel.reading import periods_of, read_with_warnings, rows_of
from tests.panel.test_advice import follow, offers
from tests.panel.test_cases import CASES, FOLDER

LONG = pd.DataFrame({"u": list("aabb"), "t": [1, 2, 1, 2], "y": [1.0, 2, 3, 4]})
NAMES = {"unit": "u", "time": "t", "outcome": "y"}
RIGHT = {"a": [1, 2], "b": [3, 4]}


def wide(*labels):
    values = ",".join(map(str, range(len(labels))))
    return f"u,{','.join(map(str, labels))}\na,{values}\nb,{values}\n"


def first_advice(path, **options):
    with pytest.raises(ValueError) as refusal:
        read_panel(path, **options)
    assert "uneven=" not in str(refusal.value)
    return read_panel(path, **options | offers(str(refusal.value))[0]).outcomes


@pytest.mark.parametrize(
    "name", ["date_and_hour.csv", "prefixed_months.csv", "weeks_without_year.csv"]
)
def test_dates_in_a_code_get_their_format_as_advice(name):
    options, rows, periods, _ = CASES[name]
    outcomes = first_advice(FOLDER / name, **options | {"date_format": None})
    assert (periods_of(outcomes), rows_of(outcomes)) == (periods, rows)


@pytest.mark.parametrize("backwards", [False, True])
@pytest.mark.parametrize("start", ["2023-01-01", "2023-12-11", "2024-02-15", "2022-11-21"])
def test_days_without_a_year_stay_in_order_over_new_year_and_a_leap_day(save, start, backwards):
    weeks = pd.date_range(start, periods=14, freq="7D")[:: -1 if backwards else 1]
    outcomes = first_advice(save(wide(*(f"{day:%b} {day.day}" for day in weeks))), unit="u")
    assert outcomes.loc["a"].tolist() == sorted(range(14), reverse=backwards)


@pytest.mark.parametrize("labels", [(2311, 2312, 2401, 2402), (112023, 122023, 12024, 22024)])
def test_an_unknown_code_is_not_offered_uneven(save, labels):
    with pytest.raises(ValueError, match="date_format=") as refusal:
        read_panel(save(wide(*labels)), unit="u")
    assert "uneven=" not in str(refusal.value)


def test_a_true_gap_in_coded_months_is_offered_uneven_once_the_format_is_known(save):
    panels = follow(save(wide(202301, 202302, 202303, 202305)), {"unit": "u"})
    assert periods_of(panels[0])[-1] == "2023-05-01"


def test_the_units_name_may_stand_in_a_row_of_labels_above_the_dates(save):
    name = "label_row_above_dates.csv"
    text = (FOLDER / name).read_text().replace("\n;St", "\nLand;St")
    outcomes, _ = read_with_warnings(save(text), unit="Land")
    assert (rows_of(outcomes), periods_of(outcomes)) == CASES[name][1:3]


@pytest.mark.parametrize("seed", range(10))
def test_a_nation_is_named_however_its_regions_are_cut_and_states_alone_are_not(seed):
    random = np.random.default_rng(seed)
    states = pd.DataFrame(random.lognormal(5, 0.7, (20, 1)) * random.normal(1, 0.02, (20, 4)))
    regions = states.groupby(random.integers(4, size=20)).sum().add_prefix("region ", axis=0)
    table = pd.concat([states.sum().to_frame("Nation").T, regions, states])
    with pytest.raises(ValueError, match="'Nation' is a sum"):
        read_panel(table.rename_axis("u"), unit="u")
    assert read_with_warnings(states.rename_axis("u"), unit="u")[1] == ""


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, (table, state) in sheets.items():
        page = book.create_sheet(title)
        page.sheet_state = state
        for row in [list(table), *table.to_numpy().tolist()]:
            page.append(row)
    book.save(content := io.BytesIO())
    return content.getvalue()


def zipped(**files):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return content.getvalue()


def stata(table, **options):
    table.to_stata(content := io.BytesIO(), write_index=False, **options)
    return content.getvalue()


@pytest.mark.parametrize(
    "data", [stata(LONG), LONG.to_parquet(), workbook(Sales=(LONG, "visible"))], ids=range(3)
)
def test_a_zip_may_have_a_readme_beside_any_format(save, data):
    path = save(zipped(README="About these data.", sales=data), "a.zip")
    assert rows_of(read_panel(path, **NAMES).outcomes) == RIGHT


@pytest.mark.parametrize("pack", [bytes, lambda b: zipped(a=b), lambda b: zipped(a=b, README="Hi")])
@pytest.mark.parametrize("sheet", ["2024", 2024])
def test_a_sheet_can_be_chosen_by_a_name_that_is_a_number_and_inside_a_zip(save, pack, sheet):
    sheets = {"2023": (LONG.assign(y=0), "visible"), "2024": (LONG, "visible")}
    path = save(pack(workbook(**sheets)))
    with pytest.raises(ValueError, match="tables '2023', '2024' all fit"):
        read_panel(path, **NAMES)
    assert rows_of(read_panel(path, **NAMES, sheet=sheet).outcomes) == RIGHT


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
def test_a_hidden_sheet_yields_to_a_visible_one(save, state):
    path = save(workbook(Old=(LONG.assign(y=0), state), New=(LONG, "visible")))
    assert rows_of(read_panel(path, **NAMES).outcomes) == RIGHT
    assert not read_panel(path, **NAMES, sheet="Old").outcomes.any(axis=None)


def test_a_hidden_sheet_is_not_read_because_it_alone_fits(save):
    visible = LONG.rename(columns={"y": "y ($)"})
    path = save(workbook(Old=(LONG.assign(y=0), "hidden"), New=(visible, "visible")))
    with pytest.raises(ValueError, match=r"its columns: 'u', 't', 'y \(\$\)'"):
        read_panel(path, **NAMES)


@pytest.mark.parametrize("missing", ["error", "fill_zero"])
@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("u\tJanuary 2024\tMay 2024\na\t$410K\t$1,420K\nb\t$305K\t$298K\n", {"unit": "u"}),
        ("t,a,b,c\n1,$410K,$5,$7\n2,$1.2M,$6,$8\n", {"time": "t"}),
    ],
)
def test_shortened_numbers_are_quoted_and_never_dropped(save, content, options, missing):
    with pytest.raises(ValueError, match=r"'\$410K'.*in full"):
        read_panel(save(content), **options, missing=missing)


def test_a_last_month_in_another_language_is_not_dropped(save):
    with pytest.raises(ValueError, match=r"'Dez 2024'.* is not a date"):
        read_panel(save(wide("Nov 2024", "Dez 2024")), unit="u")


def test_statas_weeks_are_even_over_new_year(save):
    days = [(2023, 12, 10), (2023, 12, 17), (2023, 12, 24), (2024, 1, 1), (2024, 1, 8)]
    weeks = [datetime.datetime(*day) for day in days]
    table = pd.DataFrame({"u": np.repeat(["a", "b"], 5), "t": weeks * 2, "y": np.arange(10.0)})
    path = save(stata(table, convert_dates={"t": "tw"}))
    assert list(read_panel(path, **NAMES).periods) == weeks
    path = save(stata(table[table["t"] != weeks[3]], convert_dates={"t": "tw"}))
    with pytest.raises(ValueError, match="instead of 2024-01-01"):
        read_panel(path, **NAMES)
