"""Away from the paper's settings, its notebooks claim only what their own output supports."""

import re

import pandas as pd
import pytest

from scdesign.notebook import say_supported
from scdesign_tools import notebook
from scdesign_tools.commands import main


def test_a_claim_is_shown_only_if_it_holds(monkeypatch):
    shown = []
    monkeypatch.setattr("scdesign.notebook.say", shown.append)
    say_supported({"So.": True, "Not so.": False}, expect_all=False)
    assert shown == ["- So."]
    with pytest.raises(AssertionError, match="Not so"):
        say_supported({"So.": True, "Not so.": False}, expect_all=True)


@pytest.mark.slow
def test_other_sizes_get_exact_weights_and_none_of_the_papers_numbers(tmp_path):
    settings = {"units": 8, "noise": 10, "fit": 12, "blank": 4, "length": 3, "factors": 2}
    words = ["--only", "simulation", "--only", "randomization", "--only", "scorecard"]
    words += ["--replications", "10", "--out", str(tmp_path)]
    for name, value in settings.items():
        words += ["-p", name, str(value)]
    assert main(words) == 0

    said = {}
    for path in (tmp_path / "notebooks").rglob("*.ipynb"):
        cells = notebook.read(path).cells[1:]  # the title says what the default parameters make
        outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", ())]
        texts = [cell.source for cell in cells if cell.cell_type == "markdown"]
        texts += [output.get("text/markdown") or output.get("text/plain", "") for output in outputs]
        said[path.stem] = " ".join(texts)
    del said["scorecard"]
    for text in said.values():
        assert not re.search(r"Table (\d|OA)|thousand|to the digit", text)
    assert "REG is blank" in said["randomization"]
    assert "regression does harm" not in said["randomization"]

    figures = tmp_path / "figures"
    assert (figures / "table_2.csv").read_text() == (figures / "table_2_exact.csv").read_text()
    assert pd.read_csv(figures / "table_5.csv")["REG"].isna().all()
