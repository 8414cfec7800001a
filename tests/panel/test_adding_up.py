"""Adding orders or days up into periods, and labels that stand for a span of days."""

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from tests.panel.reading import periods_of, read_with_warnings, rows_of

NAMES = {"unit": "city", "time": "at", "outcome": "sales"}


def daily(first, last, freq="D"):
    """One sale a day in A, and two in B."""
    days = pd.date_range(first, last, freq=freq)
    rows = [(city, day, sales) for city, sales in (("A", 1), ("B", 2)) for day in days]
    return pd.DataFrame(rows, columns=list(NAMES.values()))


@pytest.mark.parametrize(("every", "kind"), [("day", "D"), ("week", "W"), ("month", "M")])
@pytest.mark.parametrize("spelling", ["%Y-%m-%d %H:%M:%S %z", "%m/%d/%Y %I:%M:%S %p"])
def test_orders_add_up_as_pandas_adds_them_by_the_local_clock(every, kind, spelling):
    rng = np.random.default_rng(0)
    seconds = rng.choice(91 * 86_400 - 3600, 3000, replace=False)
    at = pd.Timestamp("2024-01-01", tz="America/Chicago") + pd.to_timedelta(seconds, "s")
    orders = pd.DataFrame({"city": rng.choice([*"AB"], 3000), "sales": rng.integers(-5, 90, 3000)})
    starts = at.tz_localize(None).to_period(kind).start_time
    expected = orders.groupby(["city", starts])["sales"].sum().unstack()
    outcomes, said = read_with_warnings(
        orders.assign(at=at.strftime(spelling)), **NAMES, every=every
    )
    assert rows_of(outcomes) == rows_of(expected) and periods_of(outcomes) == periods_of(expected)
    assert not said


@pytest.mark.parametrize(
    ("table", "every", "sums", "dropped"),
    [
        (daily("2025-01-08", "2025-01-28"), "week", [7, 7], "2025-01-06 and on 2025-01-27"),
        (daily("2025-01-06", "2025-01-24", "B"), "week", [5, 5, 5], ""),
        (daily("2025-01-06", "2025-01-23", "B"), "week", [5, 5], "2025-01-20"),
        (daily("2025-01-01", "2025-03-30"), "month", [31, 28], "2025-03-01"),
        (daily("2025-01-06", "2025-01-20", "7D"), "week", [1, 1, 1], ""),
        (daily("2025-01-01", "2025-03-01", "MS"), "month", [1, 1, 1], ""),
    ],
)
def test_a_period_that_the_days_do_not_fill_is_dropped(table, every, sums, dropped):
    outcomes, said = read_with_warnings(table, **NAMES, every=every)
    assert outcomes.loc["A"].tolist() == sums
    assert f"begins on {dropped}," in said if dropped else not said
    wide = table.pivot(index="city", columns="at", values="sales").reset_index()
    assert read_with_warnings(wide, unit="city", every=every)[0].loc["A"].tolist() == sums


def test_a_period_with_no_row_is_missing_and_a_hole_in_a_week_is_named():
    table = daily("2025-01-06", "2025-01-26")
    table = table[table["at"] != "2025-01-15"]
    with pytest.raises(ValueError, match="no number for unit 'A' in period 2025-01-15"):
        sc.read_panel(table, **NAMES, every="day")
    outcomes, _ = read_with_warnings(table, **NAMES, every="day", missing="fill_zero")
    assert outcomes.loc["B"].tolist() == [2] * 9 + [0] + [2] * 11
    outcomes, said = read_with_warnings(table, **NAMES, every="week")
    assert outcomes.loc["A"].tolist() == [7, 6, 7] and "row on 2025-01-15" in said


def test_a_unit_whose_rows_stop_early_is_named():
    table = daily("2025-01-06", "2025-03-02")
    table = table[(table["city"] == "A") | (table["at"] <= "2025-02-26")]
    _, said = read_with_warnings(table, **NAMES, every="week")
    assert "'B' usually has rows, but has none from 2025-02-27 to 2025-03-02" in said


def test_copies_get_a_warning_and_can_be_dropped():
    table = pd.concat([daily("2025-01-06", "2025-01-14"), daily("2025-01-13", "2025-01-19")])
    outcomes, said = read_with_warnings(table, **NAMES, every="week")
    assert outcomes.loc["A"].tolist() == [7, 9] and "repeated='drop'" in said
    outcomes, _ = read_with_warnings(table, **NAMES, every="week", repeated="drop")
    assert outcomes.loc["A"].tolist() == [7, 7]


def test_exclude_and_periods_name_the_added_periods():
    options = {"exclude": "2025-01-13", "periods": (None, "2025-01-20")}
    outcomes, _ = read_with_warnings(
        daily("2025-01-06", "2025-02-02"), **NAMES, every="week", **options
    )
    assert periods_of(outcomes) == ["2025-01-06", "2025-01-20"]


@pytest.mark.parametrize(
    ("table", "every", "message"),
    [
        (daily("2025-01-06", "2025-06-02", "7D"), "month", "would have to split"),
        (daily("2025-01-05", "2025-06-01", "7D"), "week", "would have to split"),
        (daily("2025-01-07", "2025-01-09"), "week", "fills no whole week"),
        (daily("2025-01-06", "2025-01-07").assign(at=[1, 2, 1, 2]), "day", "needs dates"),
        (daily("2025-01-06", "2025-01-07"), "year", "Choose None or 'day'"),
    ],
)
def test_what_cannot_be_added_up_is_refused(table, every, message):
    with pytest.raises(ValueError, match=message):
        sc.read_panel(table, **NAMES, every=every)


def ranges(spelling, last_length=7):
    table = daily("2024-12-23", "2025-01-13", "7D")
    lengths = np.where(table["at"] == table["at"].max(), last_length, 7)
    ends = table["at"] + pd.to_timedelta(lengths - 1, "D")
    return table.assign(
        at=[spelling.format(a=a, b=b) for a, b in zip(table["at"], ends, strict=True)]
    )


@pytest.mark.parametrize(
    "spelling",
    [
        "{a:%Y-%m-%d}/{b:%Y-%m-%d}",
        "{a:%Y%m%d}-{b:%Y%m%d}",
        "{a:%Y-%m-%d}|{b:%Y-%m-%d}",
        "{a:%m/%d/%Y} to {b:%m/%d/%Y}",
        "{a:%d.%m.%Y} – {b:%d.%m.%Y}",
        "{a:%b} {a.day} - {b:%b} {b.day}, {b:%Y}",
        "{a.day} {a:%b %Y} - {b.day} {b:%b %Y}",
    ],
)
def test_a_range_of_days_is_read_as_its_first(spelling):
    outcomes, said = read_with_warnings(ranges(spelling), **NAMES)
    assert periods_of(outcomes) == ["2024-12-23", "2024-12-30", "2025-01-06", "2025-01-13"]
    assert not said
    with pytest.raises(ValueError, match="shorter than the others"):
        sc.read_panel(ranges(spelling, last_length=3), **NAMES)


def test_a_short_first_or_last_range_can_be_left_out():
    table = ranges("{a:%Y-%m-%d} - {b:%Y-%m-%d}", last_length=3)
    table["at"] = table["at"].str.replace("2024-12-23", "2024-12-26")
    first, *_, last = table["at"].unique()
    with pytest.raises(ValueError, match=f"exclude={first!r}"):
        sc.read_panel(table, **NAMES)
    assert len(sc.read_panel(table, **NAMES, exclude=[first, last]).periods) == 2


@pytest.mark.parametrize(
    ("zone", "first"), [("Europe/London", "03-28"), ("America/Denver", "03-07")]
)
def test_local_midnights_keep_their_days_across_a_change_of_clock(zone, first):
    table = daily(f"2025-{first}", pd.Timestamp(f"2025-{first}") + pd.Timedelta(days=5))
    in_utc = table.assign(at=table["at"].dt.tz_localize(zone).dt.tz_convert("UTC"))
    assert list(read_with_warnings(in_utc, **NAMES)[0].columns) == list(table["at"].unique())


def test_even_times_in_utc_stay_as_they_were_but_get_a_warning():
    table = daily("2025-01-05 23:00Z", "2025-01-08 23:00Z")
    outcomes, said = read_with_warnings(table, **NAMES)
    assert periods_of(outcomes)[0] == "2025-01-05 23:00:00" and "a day early" in said
    assert periods_of(read_with_warnings(table, **NAMES, every="day")[0])[0] == "2025-01-06"


def test_another_librarys_table_gives_the_same_panel():
    table = daily("2025-01-06", "2025-01-09")
    other = pytest.importorskip("pyarrow").Table.from_pandas(table)
    assert sc.read_panel(other, **NAMES).outcomes.equals(sc.read_panel(table, **NAMES).outcomes)
