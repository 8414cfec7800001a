"""The Python examples in the README and the manual run as printed, and its links lead somewhere."""

import functools
import importlib
import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from scdesign.datasets import DataUnavailable

ROOT = Path(__file__).resolve().parents[1]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("FIGURES", "STORE", "DESIGNS"):
        monkeypatch.setenv(f"SCDESIGN_{name}", str(tmp_path / name.lower()))
    plt.switch_backend("agg")
    text, namespace = page.read_text("utf-8"), {"__name__": "__main__"}
    try:
        for example in EXAMPLE.finditer(text):
            # Padding makes a traceback point at the page's own line.
            padding = "\n" * text.count("\n", 0, example.start(1))
            exec(compile(padding + example[1], page, "exec"), namespace)
    except DataUnavailable as reason:
        pytest.skip(str(reason))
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
