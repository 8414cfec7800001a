"""Saved designs: what comes back, what later data may look like, and what is refused."""

import datetime
import json
import os

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from tests.markets import words

pytestmark = pytest.mark.expects("DependenceWarning")
VALUES = 100 + np.random.default_rng(0).normal(size=(12, 30))
NAMES = ["NA", "nan", "007", "7", "Köln", "東京", "", " a ", 'a"b\\', "null", "time", "😀"]
UNITS = {
    "text": NAMES,
    "integers": range(2**60, 2**60 + 12),
    "floats": np.arange(12) / 10,
    "mixed": [1, "1", *range(2, 12)],
    "categories": pd.CategoricalIndex(NAMES),
}
PERIODS = {
    "integers": range(-5, 25),
    "floats": 2000 + np.arange(30) / 12,
    "text": [f"week {t}" for t in range(30)],
    "days": pd.date_range("2024-01-01", periods=30, name="day"),
    "nanoseconds": pd.date_range("2024-01-01", periods=30, freq="ns"),
    "dates": [datetime.date(2024, 1, 1 + t) for t in range(30)],
    "summer time": pd.date_range("2024-03-20", periods=30, tz="Europe/London"),
    "repeated hour": pd.date_range("2024-10-26 12:00", periods=30, freq="h", tz="Europe/London"),
    "dateutil zone": pd.date_range("2024-03-20", periods=30, tz="dateutil/Europe/London"),
    "UTC": pd.date_range("2024-03-20", periods=30, tz="UTC"),
    "offset": pd.date_range("2024-03-20T00:00+05:30", periods=30),
    "months": pd.period_range("2020-01", periods=30, freq="M"),
    "weeks": pd.period_range("2020-01-01", periods=30, freq="W-WED"),
    "fiscal quarters": pd.period_range("2020Q1", periods=30, freq="Q-MAR"),
}
SETTINGS = {
    "weakly targeted": {"objective": sc.WeaklyTargeted(2, lambda1=0.1)},
    "unit level": {"objective": sc.UnitLevel(0.1, ridge=0.1)},
    "penalized": {"objective": sc.Penalized(0.1, 0.2)},
    "clusters": {"clusters": [1, "1"] * 6},
    "interval clusters": {"clusters": pd.qcut(pd.Series(range(12)), 2)},
    "tuple clusters": {"clusters": {j: ("north", j % 2) for j in range(12)}},
    "constraints": {
        "constraints": sc.Constraints(np.arange(12), 20, [1], [2], [3], [(1, 4)], 0.1),
        "min_treated": np.int64(2),
    },
    "predictors": {"scale": False, "predictor_weights": {0: 2, "size": 0.5}, "time_limit": None},
    "blank first": {"fit": range(10, 26), "blank": range(10)},
}


def find(panel, **settings):
    return sc.find_design(panel, **{"fit": 16, "blank": 10, "max_treated": 3, **settings})


def assert_same(first, second):
    assert first.p_value == second.p_value
    for name in ("effects", "totals", "gaps", "unit_effects", "placebos"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name))
    assert first.summary() == second.summary()


def assert_round_trip(design, panel, path):
    design.save(path)
    loaded, text = sc.load_design(path), path.read_bytes()
    assert loaded.treated.to_dict() == design.treated.to_dict()
    assert loaded.control.to_dict() == design.control.to_dict()
    assert list(loaded.fit_periods) == list(design.fit_periods)
    saved_by = f" saved by scdesign {sc.__version__} "
    assert saved_by in words(loaded)
    assert words(loaded).replace(saved_by, " ") == words(design)
    corrected = {"test": "placebo", "bias_correction": True}
    for options in ({}, {"test": "permutation"}, corrected):
        options = options | {"alpha": 0.2}
        assert_same(loaded.estimate(panel, **options), design.estimate(panel, **options))
    loaded.save(path)
    assert path.read_bytes() == text


@pytest.fixture
def path(tmp_path):
    return tmp_path / "design.json"


@pytest.fixture
def saved(path):
    find(sc.Panel(VALUES)).save(path)
    return sc.load_design(path)


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_every_setting_survives(settings, path):
    panel = sc.Panel(VALUES, pd.DataFrame({"size": np.arange(12) % 5}), np.arange(1, 13))
    assert_round_trip(find(panel, **settings), panel, path)


@pytest.mark.parametrize("units", UNITS.values(), ids=UNITS)
def test_unit_labels_survive(units, path):
    panel = sc.Panel(pd.DataFrame(VALUES, units))
    assert_round_trip(find(panel), panel, path)


@pytest.mark.parametrize("periods", PERIODS.values(), ids=PERIODS)
def test_period_labels_survive(periods, path):
    panel = sc.Panel(pd.DataFrame(VALUES, columns=periods))
    assert_round_trip(find(panel), panel, path)


@pytest.mark.parametrize("kind", ["integers", "days", "dates", "months", "text"])
def test_later_data_are_matched_by_label(kind, path):
    outcomes = pd.DataFrame(VALUES, NAMES, PERIODS[kind])
    find(sc.Panel(outcomes.iloc[:, :26])).save(path)
    design, later = sc.load_design(path), outcomes.sample(frac=1, random_state=0)
    later.loc["a newcomer"] = 5.0
    shuffled = later.sample(frac=1, axis=1, random_state=0)
    if kind == "text":
        with pytest.raises(ValueError, match="time order"):
            design.estimate(sc.Panel(shuffled))
        shuffled = later
    assert_same(design.estimate(sc.Panel(shuffled)), design.estimate(sc.Panel(outcomes)))


def test_a_missing_unit_is_an_error(saved):
    with pytest.raises(ValueError, match="lacks the unit 11"):
        saved.estimate(sc.Panel(VALUES[:11]))


def test_only_the_permutation_test_does_without_the_fitting_periods(saved):
    recent = sc.Panel(pd.DataFrame(VALUES).iloc[:, 16:])
    whole = saved.estimate(sc.Panel(VALUES), test="permutation")
    assert saved.estimate(recent, test="permutation").p_value == whole.p_value
    with pytest.raises(ValueError, match=r"lacks the period 0.*test='permutation'"):
        saved.estimate(recent)


@pytest.mark.parametrize("period", [0, 25], ids=["fitting", "blank"])
def test_revised_history_is_a_warning(saved, period):
    revised = VALUES.copy()
    revised[4, period] += 1e-5
    with pytest.warns(UserWarning, match="history of unit 4 has been revised"):
        saved.estimate(sc.Panel(revised))


def test_a_spreadsheets_fifteen_digits_are_no_revision(saved):
    saved.estimate(sc.Panel(pd.DataFrame(VALUES).map(lambda value: float(f"{value:.15g}"))))


def test_power_of_a_loaded_design(saved):
    panel, options = sc.Panel(VALUES), {"lengths": 4, "effects": [1], "test": "placebo"}
    assert saved.power(**options, panel=panel).curve.equals(find(panel).power(**options).curve)
    with pytest.raises(ValueError, match="Pass panel="):
        saved.power(**options)


DAMAGE = {
    "empty": (lambda text: b"", "damaged"),
    "cut short": (lambda text: text[: len(text) // 2], "damaged"),
    "binary": (lambda text: b"\x89PNG\xff\x00", "damaged"),
    "nested": (lambda text: b"[" * 100_000, "damaged"),
    "a list": (lambda text: b"[]", "not a saved design"),
    "other JSON": (lambda text: b'{"cells": []}', "not a saved design"),
    "edited": (lambda text: text.replace(b'"max_treated": 3', b'"max_treated": 4'), "edited"),
    "lost key": (lambda text: text.replace(b'"control"', b'"other"', 1), "damaged"),
    "newer": (lambda text: text.replace(b'_version": 5', b'_version": 6'), "version 6.*Upgrade"),
}


@pytest.mark.parametrize(("damage", "message"), DAMAGE.values(), ids=DAMAGE)
def test_a_bad_file_is_named(saved, path, damage, message):
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=rf"design\.json.*{message}"):
        sc.load_design(path)


def test_an_editor_may_change_the_layout(saved, path):
    text = json.dumps(json.loads(path.read_bytes()), indent=8, sort_keys=True)
    path.write_text(text, encoding="utf-8-sig", newline="\r\n")
    assert sc.load_design(path).treated.equals(saved.treated)


def test_a_second_draw_replaces_the_first_only_when_asked(path):
    first, second = (
        sc.draw_design(sc.Panel(VALUES), length=4, max_treated=2, seed=s) for s in (0, 1)
    )
    first.save(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"a different design.*overwrite=True"):
        second.save(path)
    first.save(path)
    assert path.read_bytes() == before
    second.save(path, overwrite=True)
    assert sc.load_design(path).seed == 1


def test_a_file_that_is_no_design_is_not_replaced(saved, path):
    path.write_text("notes")
    with pytest.raises(ValueError, match="something other than a readable design"):
        saved.save(path)
    assert path.read_text() == "notes"


@pytest.mark.parametrize("step", ["fsync", "replace"])
def test_a_failed_save_leaves_the_old_file(saved, path, monkeypatch, step):
    def fail(*_):
        raise OSError("No space left on device")

    before, other = path.read_bytes(), find(sc.Panel(VALUES), max_treated=1)
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(OSError, match="No space"):
        other.save(path, overwrite=True)
    assert list(path.parent.iterdir()) == [path]
    assert path.read_bytes() == before
