"""Whatever labels a panel has, its design loads with them, or `save` says why it cannot."""

import datetime
import enum
import json
import tempfile
from fractions import Fraction
from pathlib import Path
from uuid import UUID
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scdesign as sc
from scdesign.plan import storage

SIZE = 7  # the forecast needs six periods of history
VALUES = np.random.default_rng(0).normal(size=(SIZE, SIZE))
YEARS = datetime.datetime(1980, 1, 1), datetime.datetime(2100, 1, 1)
SIMPLE = st.integers(-9, 9) | st.text(max_size=2)


def each(labels):
    return st.lists(labels, min_size=SIZE, max_size=SIZE, unique=True)


def index(labels, dtype=None):
    return each(labels).map(lambda items: pd.Index(items, dtype, tupleize_cols=False))


def periods(frequency):
    return st.datetimes(*YEARS).map(lambda day: pd.period_range(day, periods=SIZE, freq=frequency))


KINDS = {
    "text": index(st.text(st.characters(), max_size=4), object),
    "categories": index(st.text(max_size=4), "category"),
    "integers": index(st.integers()),
    "floats": index(st.floats(allow_nan=False)),
    "short floats": index(st.floats(allow_nan=False, width=32), "float32"),
    "mixed": index(st.integers() | st.floats(allow_nan=False) | st.booleans() | st.text(), object),
    "decimals": index(st.decimals(allow_nan=False)),
    "tuples": index(st.tuples(SIMPLE, st.tuples(st.dates()))),
    "dates": index(st.dates()),
    "moments": index(st.datetimes(*YEARS)),
    "zoned": index(st.datetimes(*YEARS)).map(
        lambda times: times.tz_localize("UTC").tz_convert(ZoneInfo("Europe/Berlin"))
    ),
    "periods": st.sampled_from(["D", "W-WED", "M", "Q-MAR", "h"]).flatmap(periods),
}


def reloaded(design):
    with tempfile.TemporaryDirectory() as folder:
        design.save(Path(folder, "design.json"))
        return sc.load_design(Path(folder, "design.json"))


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=8)
@given(data=st.data())
@pytest.mark.expects("CannotRejectWarning")
def test_labels_of_every_kind_come_back(kind, data):
    units, times, names = (data.draw(KINDS[kind]) for _ in range(3))
    units = units.rename(names[0])
    if times.dtype != object:  # numbered periods are analysed in their order
        times = times.sort_values()
    panel = sc.Panel(pd.DataFrame(VALUES, units, times), pd.DataFrame(VALUES, units, names))
    limits = sc.Constraints(never_treat=[units[0]], neighbors=[(units[0], units[1])])
    design = sc.find_design(panel, sc.UnitLevel(), fit=5, blank=1, constraints=limits)
    loaded = reloaded(design)
    for part in ("treated", "control", "unit_controls", "balance"):
        assert list(getattr(loaded, part).index) == list(getattr(design, part).index)
    assert loaded.treated.index.name == units.name
    assert list(loaded.blank_periods) == list(design.blank_periods)
    assert loaded.constraints.neighbors == limits.neighbors
    np.testing.assert_array_equal(loaded.estimate(panel).effects, design.estimate(panel).effects)


@pytest.mark.parametrize("place", ["index", "columns"])
@pytest.mark.parametrize("kind", [enum.Enum("Town", "A B C D E F G"), lambda n: UUID(int=n)])
def test_a_label_that_cannot_be_saved_is_named_and_nothing_is_written(kind, place, tmp_path):
    labels = [kind(n + 1) for n in range(SIZE)]
    design = sc.find_design(sc.Panel(pd.DataFrame(VALUES, **{place: labels})), sc.Base(ridge=1))
    with pytest.raises(ValueError, match=r"of type (Town|UUID), cannot be saved"):
        design.save(tmp_path / "design.json")
    assert not list(tmp_path.iterdir())


# Labels that only earlier releases wrote: how they were stored, and what they are.
EARLIER = {
    "bytes": (lambda n: {"bytes": f"0{n}"}, lambda n: bytes([n])),
    "clock": (lambda n: {"clock": f"0{n}:00:00"}, datetime.time),
    "complex": (lambda n: {"complex": f"({n}+1j)"}, lambda n: n + 1j),
    "duration": (lambda n: {"duration": f"{n} days 00:00:00"}, lambda n: pd.Timedelta(days=n)),
    "fraction": (lambda n: {"fraction": f"{n}/11"}, lambda n: Fraction(n, 11)),
    "interval": (lambda n: {"interval": [n, n + 1, "right"]}, lambda n: pd.Interval(n, n + 1)),
    "set": (lambda n: {"set": ["a", n]}, lambda n: frozenset(["a", n])),
    "uuid": (lambda n: {"uuid": f"00000000-0000-0000-0000-{n:012}"}, lambda n: UUID(int=n)),
}


@pytest.mark.parametrize(("stored", "label"), EARLIER.values(), ids=EARLIER)
def test_the_labels_of_earlier_releases_still_load(stored, label, tmp_path):
    design = sc.find_design(sc.Panel(VALUES), sc.Base(ridge=1))
    design.save(path := tmp_path / "design.json")
    content = json.loads(path.read_bytes())
    del content["checksum"]
    for unit in content["units"]:
        unit["label"] = stored(unit["label"])
    for pair in content["treated"] + content["control"]:
        pair[0] = stored(pair[0])
    path.write_text(json.dumps(content | {"checksum": storage._checksum(content)}))
    assert sc.load_design(path).treated.to_dict() == design.treated.rename(label).to_dict()


def test_covariates_under_two_levels_of_names_load_also_from_an_older_file(tmp_path):
    sales = pd.DataFrame(np.random.default_rng(0).normal(100, 1, (12, 30)))
    covariates = pd.concat({"sales": sales.T.agg(["mean", "max"]).T}, axis=1)
    design = sc.draw_design(sc.Panel(sales, covariates), length=4, max_treated=2)
    design.save(path := tmp_path / "design.json")
    content = json.loads(path.read_bytes())
    assert sc.load_design(path).balance.index[-1] == ("sales", "max")

    del content["checksum"], content["release"], content["screening"]
    content["format_version"] = 2
    path.write_text(json.dumps(content | {"checksum": storage._checksum(content)}))
    assert sc.load_design(path).balance.index[-1] == ("sales", "max")
