"""The benchmark is exempt from the notebook checks, so a tiny run shows that it still works."""

import re
import subprocess
import sys

import nbformat
import pytest
from bs4 import BeautifulSoup

pytestmark = pytest.mark.slow


def test_a_tiny_benchmark_runs(walmart, tmp_path):
    flags = ["--only", "benchmark", "-p", "tiny", "True", "--out", str(tmp_path)]
    run = subprocess.run([sys.executable, "-m", "scdesign", *flags], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert (tmp_path / "build/figures/benchmark.png").is_file()
    cells = nbformat.read(tmp_path / "notebooks" / "benchmark.ipynb", 4).cells
    (race,) = (cell for cell in cells if "def race(" in cell.source)
    table = BeautifulSoup(race.outputs[0].data["text/html"], "html.parser")
    column = [heading.text for heading in table.select("thead th")][1:].index("times faster")
    ratios = [row.select("td")[column].text for row in table.select("tbody tr")]
    assert len(ratios) == 6
    assert all(re.fullmatch(r"(≥ )?[\d,]+", ratio) for ratio in ratios)
