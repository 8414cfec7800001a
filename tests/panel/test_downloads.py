"""Files as their publishers saved them, against what pandas reads when told every detail."""

import re

import numpy as np
import pandas as pd
import pytest

from tests.conftest import download
from tests.panel.reading import read_with_warnings

pytestmark = pytest.mark.filterwarnings("ignore:Workbook contains no default style")


def assert_same(outcomes, expected, periods=None):
    assert set(outcomes.index) == set(expected.index)
    assert list(outcomes.columns) == list(expected.columns if periods is None else periods)
    np.testing.assert_allclose(outcomes, expected.loc[outcomes.index].astype(float), rtol=1e-14)


@pytest.mark.parametrize(("missing", "axis"), [("drop_units", 0), ("drop_periods", 1)])
def test_world_bank(missing, axis):
    path = download("wdi_infant_mortality.csv")
    table = pd.read_csv(path, skiprows=4, index_col=0).loc[:, "1960":"2016"].rename(columns=int)
    # Its groups of countries have names such as "IDA total".
    outcomes = read_with_warnings(path, unit="Country Name", missing=missing, keep=True)[0]
    assert_same(outcomes, table.dropna(how="all").dropna(axis=axis))


def test_eurostat_text():
    path = download("eurostat_tec00114.tsv")
    table = pd.read_csv(path, sep="\t", index_col=0, dtype=str).rename(columns=int)
    numbers = table.map(lambda cell: float(cell.split()[0].replace(":", "nan")))
    outcomes, said = read_with_warnings(path, unit=table.index.name, missing="drop_units")
    assert_same(outcomes, numbers.dropna())
    assert "footnote" in said


def sheet_from(path, corner, sheet):
    """The numbers to the right of and below the cell that reads `corner`."""
    cells = pd.read_excel(path, sheet, header=None, index_col=0)
    table = cells.loc[corner:].iloc[1:].set_axis(cells.loc[corner], axis="columns")
    numbers = table.loc[:, table.columns.notna()].apply(pd.to_numeric, errors="coerce")
    return numbers.dropna(how="all")


@pytest.mark.parametrize("unit", ["TIME", "GEO (Labels)"])
def test_eurostat_workbook_with_years_across(unit):
    path = download("eurostat_nights.xlsx")
    expected = sheet_from(path, "TIME", "Sheet 1").rename(columns=int).dropna()
    options = {"unit": unit, "sheet": "Sheet 1", "missing": "drop_units"}
    unions = [name for name in expected.index if name.startswith("Euro")]
    with pytest.raises(ValueError, match="exclude=") as caught:
        read_with_warnings(path, **options)
    assert unions and all(repr(name) in str(caught.value) for name in unions)
    assert_same(read_with_warnings(path, **options, keep=unions)[0], expected)


def test_eurostat_workbook_with_years_down():
    path = download("eurostat_une_rt_a.xlsx")
    expected = sheet_from(path, "Date", "Sheet 1").rename(index=int).loc[2009:].T.dropna()
    options = {"periods": (2009, None), "missing": "drop_units"}
    assert_same(read_with_warnings(path, time="Date", **options)[0], expected)


def test_zillow():
    path = download("zillow_sales_count.csv")
    table = pd.read_csv(path, index_col="RegionName").iloc[:, 4:].dropna()
    options = {"unit": "RegionName", "missing": "drop_units"}
    with pytest.raises(ValueError, match=r"exclude=\['United States'\]"):
        read_with_warnings(path, **options)
    outcomes, _ = read_with_warnings(path, **options, exclude="United States")
    assert_same(outcomes, table.drop("United States"), pd.to_datetime(table.columns))


def test_johns_hopkins():
    path = download("jhu_confirmed_global.csv")
    table = pd.read_csv(path, index_col="Country/Region").iloc[:, 3:].groupby(level=0).sum()
    with pytest.raises(ValueError, match=r"running totals.*keep=True"):
        read_with_warnings(path, unit="Country/Region", repeated="sum")
    outcomes = read_with_warnings(path, unit="Country/Region", repeated="sum", keep=True)[0]
    assert_same(outcomes, table, pd.to_datetime(table.columns, format="%m/%d/%y"))


@pytest.mark.parametrize(
    ("name", "unit", "time", "outcome", "periods"),
    [
        ("smoking.dta", "state", "year", "cigsale", range(1970, 2001)),
        ("basque.csv", "regionname", "year", "gdpcap", range(1955, 1998)),
        (
            "kansas_taxcut.csv",
            "state",
            "year_qtr",
            "lngdpcapita",
            pd.date_range("1990", "2016", freq="QS"),
        ),
    ],
)
def test_long_tables_of_published_studies(name, unit, time, outcome, periods):
    path = download(name)
    table = pd.read_stata(path) if name.endswith(".dta") else pd.read_csv(path)
    outcomes, said = read_with_warnings(path, unit=unit, time=time, outcome=outcome)
    assert_same(outcomes, table.pivot(index=unit, columns=time, values=outcome), periods)
    assert not said


def test_a_table_of_neighbours_is_no_panel():
    with pytest.raises(ValueError, match=r"is not a date.*Nor is any other"):
        read_with_warnings(download("dma_adjacency.csv"), unit="")


def test_the_census_nation_and_its_regions_are_named():
    file = download("census_state_population.xlsx")
    sums = ["United States", "South", "West", "Midwest", "Northeast"]
    with pytest.raises(ValueError, match=re.escape(f"exclude={sums}")):
        read_with_warnings(file, unit="")
    assert len(read_with_warnings(file, unit="", exclude=sums)[0]) == 51
    with pytest.raises(ValueError, match="its columns: '', '2010'"):
        read_with_warnings(file, unit="State")


def test_destatis_has_a_row_of_labels_above_its_dates():
    path = download("destatis_population.csv")
    with pytest.raises(ValueError, match="encoding='cp1252'"):
        read_with_warnings(path, unit="")
    outcomes, _ = read_with_warnings(path, unit="", encoding="cp1252")
    assert len(outcomes) == 16
    assert outcomes.columns.is_year_end.all()
