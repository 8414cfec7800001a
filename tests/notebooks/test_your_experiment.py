"""The tutorial, on a reader's own file."""

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

from scdesign_tools.commands import main


@pytest.mark.slow
def test_the_rehearsal_finds_its_lift_in_a_readers_file(tmp_path):
    random = np.random.default_rng(0)
    sales = random.lognormal(np.log(1000), 0.3, (20, 1)) * random.normal(1, 0.005, (20, 48))
    table = pd.DataFrame(sales, [f"town {j}" for j in range(20)])
    rows = table.rename_axis(index="town", columns="week").stack().rename("sales")
    rows.to_csv(tmp_path / "sales.csv")

    settings = {"file": tmp_path / "sales.csv", "unit": "town", "time": "week", "outcome": "sales"}
    settings |= {"length": 4, "lift": 0.1, "trials": 2}
    report = tmp_path / "report.html"
    words = ["--only", "your_experiment", "--out", str(tmp_path), "--report", str(report)]
    for name, value in settings.items():
        words += ["-p", name, str(value)]
    assert main(words) == 0

    weights, found, _ = BeautifulSoup(report.read_text("utf-8"), "html.parser").find_all("tbody")
    treated = [cell.text for cell in weights.find_all("th")]
    extra = 0.1 * table.loc[treated, 44:].sum().sum()
    figures = np.reshape([float(cell.text) for cell in found.find_all("td")], (2, 4))
    assert figures[:, 0] == pytest.approx([10, extra], rel=0.1)
    assert figures[:, 3] == pytest.approx([10, extra], abs=0.1)
