"""A released call of `paper.monte_carlo` gives what it gave."""

import json
from pathlib import Path

import pandas as pd
import pytest

import scdesign as sc
from scdesign import paper

RESULTS = json.loads(Path(__file__).with_name("monte_carlo_8f497a1.json").read_bytes())


def synthetic(history, treat, rng):
    design = sc.find_design(history, fit=20, max_treated=3)
    return design.estimate(treat(design.treated)).effects["estimate"]


def coin(history, treat, rng):
    units = rng.choice(history.units, 3, replace=False)
    after = treat(units).outcomes.iloc[:, len(history.periods) :]
    return after.loc[units].mean() - after.drop(units).mean()


@pytest.mark.parametrize("model", RESULTS)
@pytest.mark.expects("ReplicationWarning")
def test_the_errors_stand_still(model, monkeypatch):
    monkeypatch.setenv("SCDESIGN_WORKERS", "1")
    methods = {"synthetic": synthetic, "coin": coin}
    now = paper.monte_carlo(lambda seed: paper.simulate(model, seed), methods, replications=3)
    pd.testing.assert_frame_equal(now.reset_index(), pd.DataFrame(RESULTS[model]), rtol=1e-8)
