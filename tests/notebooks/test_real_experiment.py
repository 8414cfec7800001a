"""The notebook on a finished experiment of a reader's own, whose effect is known."""

import numpy as np
import pandas as pd
import pytest

from scdesign_tools.commands import main

pytestmark = pytest.mark.slow


def run(folder, shift=0, **changes):
    """Twenty markets move together, and the first nine get a lift of 10% from week 40."""
    rng = np.random.default_rng(0)
    sales = np.outer(rng.uniform(50, 200, 20), rng.uniform(0.9, 1.1, 55))
    sales *= rng.normal(1, 0.002, sales.shape)
    sales[:9, 40:50] *= 1.1
    weeks = pd.date_range("2025-01-06", periods=55, freq="7D", name="week")
    table = pd.DataFrame(sales - shift, pd.Index(list("abcdefghijklmnopqrst"), name="city"), weeks)
    table.stack().rename("sales").to_csv(folder / "mine.csv")
    given = {"experiment_file": folder / "mine.csv", "treated": list("abcdefghi"), "trials": 3}
    given |= {"unit": "city", "time": "week", "outcome": "sales"}
    given |= {"start": weeks[40].date(), "end": weeks[49].date(), "max_treated": 2} | changes
    flags = [word for name, value in given.items() for word in ("-p", name, str(value))]
    return main(["--only", "real_experiment", "--out", str(folder), *flags])


def test_a_known_lift_is_found_on_both_scales(tmp_path):
    assert run(tmp_path) == 0
    errors = pd.read_csv(tmp_path / "build/figures/real_experiment.csv", index_col="estimator")
    assert (
        errors.loc[["forecast", "difference in differences"], ["levels", "logarithms"]]
        .lt(0.5)
        .all(axis=None)
    )
    assert "10.0" in (tmp_path / "notebooks/real_experiment.ipynb").read_text("utf-8")


def test_negative_outcomes_have_no_logarithms(tmp_path):
    assert run(tmp_path, shift=120) == 0
    assert "logarithms" not in pd.read_csv(tmp_path / "build/figures/real_experiment.csv")


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"start": ""}, "set treated and start"), ({"max_treated": 9}, "Lower max_treated")],
)
def test_an_experiment_that_cannot_be_asked_about_is_refused(tmp_path, capsys, changes, message):
    assert run(tmp_path, **changes) == 1
    assert message in capsys.readouterr().err
