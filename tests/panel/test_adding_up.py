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


def test_a_period_with_no_row_is_missing():
    table = daily("2025-01-06", "2025-01-26")
    table = table[table["at"] != "2025-01-15"]
    with pytest.raises(ValueError, match="no number for unit 'A' in period 2025-01-15"):
        sc.read_panel(table, **NAMES, every="day")
    outcomes, _ = read_with_warnings(table, **NAMES, every="day", missing="fill_zero")
    assert outcomes.loc["B"].tolist() == [2] * 9 + [0] + [2] * 11
    with pytest.raises(ValueError, match=r"'A' has none on 2025-01-15.*missing="):
        sc.read_panel(table, **NAMES, every="week")


@pytest.mark.parametrize(
    ("missing", "sums"),
    [
        ("fill_zero", {"A": [7, 7, 7], "B": [14, 12, 14], "C": [21, 21, 21]}),
        ("fill_previous", {"A": [7, 7, 7], "B": [14, 14, 14], "C": [21, 21, 21]}),
        ("drop_periods", {"A": [7, 7], "B": [14, 14], "C": [21, 21]}),
        ("drop_units", {"A": [7, 7, 7], "C": [21, 21, 21]}),
    ],
)
@pytest.mark.parametrize("how", ["absent", "empty", "absent from two channels"])
def test_a_units_absent_day_follows_missing(missing, sums, how):
    table = daily("2025-01-06", "2025-01-26")
    table = pd.concat([table, table[table["city"] == "A"].assign(city="C", sales=3)])
    is_lost = (table["city"] == "B") & (table["at"] == "2025-01-15")
    table = table.assign(sales=table["sales"].mask(is_lost)) if how == "empty" else table[~is_lost]
    if "channels" in how:
        table = pd.concat([table.assign(sales=share * table["sales"]) for share in (0.25, 0.75)])
    with pytest.raises(ValueError, match="'B' has none on 2025-01-15"):
        sc.read_panel(table, **NAMES, every="week")
    assert rows_of(read_with_warnings(table, **NAMES, every="week", missing=missing)[0]) == sums


def test_a_day_with_an_empty_channel_is_missing():
    table = daily("2025-01-06", "2025-01-19")
    online = table.assign(sales=table["sales"].where(table.index != 2) * 10)
    both = pd.concat([table, online])
    with pytest.raises(ValueError, match="'A' has none on 2025-01-08"):
        sc.read_panel(both, **NAMES, every="week")
    outcomes, _ = read_with_warnings(both, **NAMES, every="week", missing="fill_zero")
    assert outcomes.loc["A"].tolist() == [67, 77]


def orders(per_day):
    rng = np.random.default_rng(0)
    count = 2 * 56 * per_day
    at = pd.Timestamp("2025-01-06") + pd.to_timedelta(rng.choice(56 * 86_400, count), "s")
    return pd.DataFrame({"city": rng.choice([*"AB"], count), "at": at, "sales": rng.random(count)})


def test_a_day_without_orders_is_zero_unless_the_orders_stop():
    table = orders(per_day=3)
    assert len(table.groupby(["city", table["at"].dt.date])) < 2 * 56
    total = sc.read_panel(table, **NAMES, every="week").outcomes.to_numpy().sum()
    assert total == pytest.approx(table["sales"].sum())
    with pytest.raises(ValueError, match="'B' has none on 2025-02-2"):
        sc.read_panel(table.query("city == 'A' or at < '2025-02-26'"), **NAMES, every="week")


@pytest.mark.parametrize("revised", [1, 1.01])
@pytest.mark.parametrize("overlap_from", ["2025-01-14", "2025-01-07"])
def test_a_doubled_day_follows_repeated(revised, overlap_from):
    second = daily(overlap_from, "2025-01-19").eval(f"sales = sales * {revised}")
    table = pd.concat([daily("2025-01-06", "2025-01-14"), second])
    with pytest.raises(
        ValueError, match=f"period '{overlap_from}'.*same unit and period.*repeated="
    ):
        sc.read_panel(table, **NAMES, every="week")
    repeated = "drop" if revised == 1 else "mean"
    outcomes, _ = read_with_warnings(table, **NAMES, every="week", repeated=repeated)
    assert outcomes.loc["A"].tolist() == pytest.approx([7, 7], rel=revised - 1)


def test_overlapping_exports_of_orders_are_refused():
    table = orders(per_day=5)
    with pytest.raises(ValueError, match="repeated='drop'"):
        sc.read_panel(pd.concat([table, table.head(9)]), **NAMES, every="week")


FAR_DATES = pytest.mark.skipif(pd.__version__ < "3", reason="pandas 2 itself refuses such a date")


@pytest.mark.parametrize("stand_in", [pytest.param("9999-12-31", marks=FAR_DATES), "1900-01-01"])
def test_a_stand_in_date_is_refused_before_its_days_are_counted(save, stand_in):
    path = save(daily("2025-01-06", "2025-01-08").to_csv(index=False) + f"A,{stand_in},1\n")
    with pytest.raises(ValueError, match=r"jump.*periods=\('2025-01-06', '2025-01-08'\)"):
        sc.read_panel(path, **NAMES, every="day")
    panel = sc.read_panel(path, **NAMES, every="day", periods=("2025-01-06", "2025-01-08"))
    assert rows_of(panel.outcomes) == {"A": [1, 1, 1], "B": [2, 2, 2]}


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
        (daily("2025-01-06", "2025-06-02", "7D"), "day", "would have to split"),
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


def test_times_in_utc_that_may_be_a_day_early_need_a_choice():
    table = daily("2025-01-05 23:00Z", "2025-01-08 23:00Z")
    with pytest.raises(ValueError, match=r"a day early.*every='day'.*keep=True"):
        sc.read_panel(table, **NAMES)
    assert periods_of(read_with_warnings(table, **NAMES, keep=True)[0])[0] == "2025-01-05 23:00:00"
    assert periods_of(read_with_warnings(table, **NAMES, every="day")[0])[0] == "2025-01-06"


def test_another_librarys_table_gives_the_same_panel():
    table = daily("2025-01-06", "2025-01-09")
    other = pytest.importorskip("pyarrow").Table.from_pandas(table)
    assert sc.read_panel(other, **NAMES).outcomes.equals(sc.read_panel(table, **NAMES).outcomes)


def test_a_struct_is_no_unit():
    table = daily("2025-01-06", "2025-01-09")
    table["city"] = [{"state": "TX", "name": city} for city in table["city"]]
    with pytest.raises(ValueError, match="'city' holds lists or structs"):
        sc.read_panel(pytest.importorskip("pyarrow").Table.from_pandas(table), **NAMES)
    with pytest.raises(ValueError, match="No outcome is a number"):
        sc.read_panel(table.assign(city="A", sales=list(np.ones((8, 2)))), **NAMES)
