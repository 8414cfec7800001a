"""The Python examples in the README and the manual run as printed, and its links lead somewhere."""

import functools
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from scdesign.datasets import DataUnavailable
from tests.conftest import dataset_or_skip

ROOT = Path(__file__).resolve().parents[1]
# An example, and the output that the page shows for it, if any.
EXAMPLE = re.compile(r"^```python\n(.*?)^```(?:\n\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)
FRONT_PAGE = ROOT / "scdesign_tools/book/index.md"
PAGES = [
    page
    for page in [ROOT / "README.md", FRONT_PAGE, *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_from_top_to_bottom(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in ("FIGURES", "STORE"):
        monkeypatch.setenv(f"SCDESIGN_{name}", str(tmp_path / name.lower()))
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    try:
        for example in EXAMPLE.finditer(text):
            # Padding makes a traceback point at the page's own line.
            padding = "\n" * text.count("\n", 0, example.start(1))
            exec(compile(padding + example[1], page, "exec"), namespace)
            printed = capsys.readouterr().out
            assert example[2] in (None, printed)
    except DataUnavailable:
        dataset_or_skip("Walmart")
    finally:
        plt.close("all")


SIGNPOSTS = re.findall(
    r"\[`([\w.]+)`\]\(\.\./([\w/]+)\.py\)", (ROOT / "docs/code.md").read_text("utf-8")
)


@pytest.mark.parametrize(("name", "file"), SIGNPOSTS)
def test_each_step_of_the_method_is_where_the_manual_says(name, file):
    module = importlib.import_module(file.replace("/", "."))
    function = functools.reduce(getattr, name.split("."), module)
    assert function.__module__ == module.__name__
    assert function.__doc__


def test_the_index_of_figures_links_the_twenty_exhibits_and_every_other_file():
    figures = ROOT / "figures"
    index = (figures / "README.md").read_text("utf-8")
    assert len(re.findall(r"^\| \*\*(?:Figure|Table) [\w.]+\*\* \|", index, re.MULTILINE)) == 20
    linked = {figures / name for name in re.findall(r"\]\(([\w./]+)\)", index)}
    assert [file for file in linked if not file.is_file()] == []
    assert set(figures.glob("[!.]*")) - linked == {figures / "README.md"}
