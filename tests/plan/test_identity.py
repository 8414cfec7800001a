"""Saving tells a design from another one, and not by the last bits of its weights."""

import json

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.plan import storage

OUTCOMES = pd.DataFrame(np.random.default_rng(0).normal(100, 10, (12, 30)))


def saved(path, outcomes=OUTCOMES, **changes):
    settings = {"fit": 20, "blank": 10, "max_treated": 3} | changes
    sc.find_design(sc.Panel(outcomes), **settings).save(path)
    return path


def test_last_bits_do_not_make_another_design(tmp_path):
    path = saved(tmp_path / "design.json")
    content = json.loads(path.read_text("utf-8"))
    del content["checksum"]
    for pair in content["treated"] + content["control"]:
        pair[1] += 1e-11
    for period in content["periods"]:
        period["control"] = np.nextafter(period["control"], 0)
    content["objective_value"] *= 1 + 1e-12
    path.write_text(json.dumps(content | {"checksum": storage._checksum(content)}), "utf-8")
    before = path.read_bytes()
    assert saved(path).read_bytes() == before


REVISED = OUTCOMES.copy()
REVISED.iloc[0, -1] += 1  # a blank period, which moves no weight


@pytest.mark.parametrize("change", [{"max_treated": 2}, {"blank": 9}, {"outcomes": REVISED}])
def test_other_settings_or_data_make_another_design(tmp_path, change):
    path = saved(tmp_path / "design.json")
    with pytest.raises(ValueError, match="a different design"):
        saved(path, **change)


def test_other_weights_make_another_design(tmp_path):
    path = saved(tmp_path / "design.json")
    content = json.loads(path.read_text("utf-8"))
    del content["checksum"]
    content["treated"][0][1] += 0.001
    path.write_text(json.dumps(content | {"checksum": storage._checksum(content)}), "utf-8")
    with pytest.raises(ValueError, match="a different design"):
        saved(path)
