"""A design's name follows the design, and not the last bits of its weights."""

import json

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.plan import storage
from scdesign.plan.storage import design_digest

OUTCOMES = pd.DataFrame(np.random.default_rng(0).normal(100, 10, (12, 30)))


def saved(path, outcomes=OUTCOMES, **changes):
    settings = {"fit": 20, "blank": 10, "max_treated": 3} | changes
    sc.find_design(sc.Panel(outcomes), **settings).save(path, overwrite=True)
    return path


def test_last_bits_do_not_change_the_name(tmp_path):
    path = saved(tmp_path / "design.json")
    before = design_digest(path)
    content = json.loads(path.read_text("utf-8"))
    del content["checksum"]
    for pair in content["treated"] + content["control"]:
        pair[1] += 1e-11
    for period in content["periods"]:
        period["control"] = np.nextafter(period["control"], 0)
    content["objective_value"] *= 1 + 1e-12
    path.write_text(json.dumps(content | {"checksum": storage._checksum(content)}), "utf-8")
    assert design_digest(path) == before


def test_other_settings_or_data_change_the_name(tmp_path):
    revised = OUTCOMES.copy()
    revised.iloc[0, -1] += 1  # a blank period, which moves no weight
    changes = [{}, {"max_treated": 2}, {"blank": 9}, {"outcomes": revised}]
    names = {design_digest(saved(tmp_path / "design.json", **change)) for change in changes}
    assert len(names) == len(changes)


def test_what_is_no_design_has_no_name(tmp_path):
    (path := tmp_path / "other.json").write_text("{}")
    with pytest.raises(ValueError, match="not a saved design"):
        design_digest(path)
