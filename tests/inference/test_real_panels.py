"""The default analysis on random windows of real panels, in which nothing was done."""

import numpy as np
import pandas as pd
import pytest

import scdesign as sc
from scdesign.workflow.safeguards import UnclearData
from tests.conftest import outside_file

WINDOWS = 40
# Each file has a row for each unit. Beside it are the lengths of the history and the experiment.
PANELS = {
    "avocado_sales.csv": (88, 8),
    "house_prices.csv": (84, 6),
    "tourism.csv": (84, 6),
    "retail_turnover.csv": (84, 6),
    "home_sales.csv": (84, 6),
    "transit_entries.csv": (84, 6),
    "park_visits.csv": (84, 6),
    "prescriptions.csv": (84, 6),
    "favorita_transactions.csv": (142, 14),
    "atm_withdrawals.csv": (142, 14),
}
DESIGNS = {
    "optimal": lambda history: sc.find_design(history, max_treated=2),
    "chosen": lambda history: sc.find_controls(history, history.units[:3]),
}


def verdict(make, window, length):
    try:
        result = make(sc.Panel(window.iloc[:, :-length])).estimate(sc.Panel(window))
    except UnclearData:
        return "stop"
    return "alarm" if result.p_value <= 0.05 else "nothing"


@pytest.mark.parametrize("kind", DESIGNS)
@pytest.mark.expects("OverfittingWarning", "CannotRejectWarning")
@pytest.mark.slow
def test_false_alarms_and_stops_are_rare(kind):
    random = np.random.default_rng(0)
    verdicts = []
    for name, (history, length) in PANELS.items():
        outcomes = sc.read_panel(outside_file(name), unit="unit").outcomes
        for first in random.integers(outcomes.shape[1] - history - length + 1, size=WINDOWS):
            units = outcomes.sample(36, random_state=random)
            window = units.iloc[:, first : first + history + length]
            verdicts.append(verdict(DESIGNS[kind], window, length))
    shares = pd.Series(verdicts).value_counts(normalize=True)
    assert 0.02 < shares["alarm"] <= 0.07
    assert shares.get("stop", 0) <= 0.02
