"""Summaries, plots and tables, in which a user's labels must stay plain text."""

import csv
import io

import matplotlib.dates as mdates
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup
from nbconvert.filters.markdown_mistune import markdown2html_mistune

import scdesign as sc
from scdesign import notebook

pytestmark = pytest.mark.expects("DependenceWarning")
HOSTILE = [
    "<script>alert(1)</script>",
    "$x$",
    r"$\nonsense{$",
    "=1+1",
    "a_b & 50%",
    r"C:\new\$1",
    r"\(x\) \input{a}",
    "[a](b) *c* `d`",
    "@SUM(A1)",
    "- 1",
    "1. a|b #~^",
    "www.example.org",
]
VALUES = 100 + np.random.default_rng(0).normal(size=(12, 30))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def results(panel, objective):
    design = sc.find_design(panel, objective, fit=16, blank=10, min_treated=7, max_treated=7)
    return design, design.estimate(panel, test="placebo", alpha=0.5)


@pytest.fixture(scope="module")
def hostile():
    periods = [f"{HOSTILE[t % 12]} {t}" for t in range(30)]
    covariates = pd.DataFrame({"<b>income</b>": range(12)}, HOSTILE)
    panel = sc.Panel(pd.DataFrame(VALUES, HOSTILE, periods), covariates)
    return results(panel, sc.UnitLevel(1, ridge=100))


def drawn_text(ax):
    """Each string as the renderer gets it. Formulas would arrive as single glyphs."""
    picture = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(picture, format="svg")
    markup = picture.getvalue().partition("<defs>")[2]
    return {text.get_text() for text in BeautifulSoup(markup, "html.parser")("text")}


def test_names_stay_text_in_summaries(hostile):
    design, estimate = hostile
    for result, names in ((design, HOSTILE), (estimate, design.treated.index)):
        page = BeautifulSoup(result._repr_html_(), "html.parser")
        assert not page("script")
        assert "tex2jax_ignore" in page.div["class"]
        assert set(names) <= {cell.get_text() for cell in page("th")}
        assert all(name in repr(result) for name in names)
    assert "&lt;b&gt;income" in design._repr_html_()


def test_names_stay_text_in_plots(hostile):
    design, estimate = hostile
    assert set(HOSTILE) <= drawn_text(design.plot(kind="weights"))
    assert set(estimate.gaps.index[::5]) <= drawn_text(estimate.plot())


@pytest.mark.parametrize("name", HOSTILE)
def test_names_stay_text_in_markdown(name):
    page = BeautifulSoup(markdown2html_mistune(notebook.plain(name)), "html.parser")
    assert page.get_text().strip() == name
    assert {tag.name for tag in page()} <= {"p", "span"}
    for shield in page.select(".tex2jax_ignore"):
        shield.decompose()
    assert not set("$\\") & set(page.get_text()), "MathJax would see a formula"


def test_names_stay_text_in_tables(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDESIGN_FIGURES", str(tmp_path))
    notebook.save_table(pd.DataFrame({"+gap": -1.5}, pd.Index(HOSTILE, name="=unit")), "names")
    header, *rows = csv.reader((tmp_path / "names.csv").read_text("utf-8").splitlines())
    assert header == ["'=unit", "'+gap"]
    assert rows == [["'" * (name[0] in "=@-") + name, "-1.5000"] for name in HOSTILE]
    latex = (tmp_path / "names.tex").read_text("utf-8")
    for line in (
        r"\textless{}script\textgreater{}alert(1)\textless{}/script\textgreater{} & -1.5000",
        r"\$x\$ &",
        r"a\_b \& 50\% &",
        r"\textbackslash{}(x\textbackslash{}) \textbackslash{}input\{a\} &",
        "{[}a{]}(b) {*}c{*}",
        r"a\textbar{}b \#\textasciitilde{}\textasciicircum{} &",
    ):
        assert line in latex


@pytest.mark.parametrize(
    "periods",
    [
        range(30),
        pd.date_range("2024-03-20", periods=30, tz="Europe/London"),
        pd.period_range("2020-01", periods=30, freq="M"),
    ],
    ids=["numbers", "dates", "months"],
)
def test_every_plot_draws_on_the_given_axes(periods):
    design, estimate = results(sc.Panel(pd.DataFrame(VALUES, columns=periods)), sc.Base())
    for result, kinds in ((design, ["paths", "gaps"]), (estimate, ["paths", "gaps", "placebos"])):
        for kind in kinds:
            ax = plt.subplots()[1]
            assert result.plot(ax, kind=kind) is ax
            assert "blank" in drawn_text(ax)
    np.testing.assert_array_equal(estimate.plot().lines[-1].get_ydata(), estimate.gaps)


def test_a_loaded_design_and_its_power_show_themselves(hostile, tmp_path):
    hostile[0].save(tmp_path / "design.json")
    design = sc.load_design(tmp_path / "design.json")
    assert "synthetic treated" in drawn_text(design.plot())
    power = design.power([2, 4], test="permutation")
    assert {"power", "2", "4"} <= drawn_text(power.plot())
    assert "Smallest detectable effect" in power._repr_html_()


def test_the_summary_shows_balance_and_fit():
    panel = sc.Panel(VALUES, pd.DataFrame({"size": np.arange(12.0)}))
    design = sc.find_design(panel, fit=16, blank=10, max_treated=2)
    w, v = design.treated, design.control
    expected = [w @ w.index, v @ v.index, 5.5, np.arange(12).std(ddof=1)]
    np.testing.assert_allclose(design.balance.loc["size"], expected)
    gaps = w @ VALUES[w.index] - v @ VALUES[v.index]
    expected = [np.sqrt(np.mean(part**2)) for part in (gaps[:16], gaps[16:26])]
    np.testing.assert_allclose(design.fit_quality["rms gap"], expected)
    assert all(f"{rms:.4g}" in design.summary() for rms in expected)
    with pytest.raises(ValueError, match="no placebos to draw"):
        design.estimate(panel, test="permutation").plot(kind="placebos")
    with pytest.raises(ValueError, match="kind is 'pie'"):
        design.plot(kind="pie")


def noise_estimate(periods, blank):
    outcomes = pd.DataFrame(np.random.default_rng(0).normal(100, 1, (8, len(periods))))
    panel = sc.Panel(outcomes.set_axis(periods, axis="columns"))
    design = sc.find_design(panel, fit=len(periods) - blank - 5, blank=blank)
    return design.estimate(panel, test="permutation")


@pytest.mark.expects("DependenceWarning")
@pytest.mark.parametrize("step", ["h", "D", "W", "MS", "YS"])
def test_the_first_date_on_the_axis_says_its_year(step):
    ax = noise_estimate(pd.date_range("2010-02-05", periods=60, freq=step), 20).plot()
    first = mdates.num2date(ax.get_xticks()[0])
    assert str(first.year) in ax.get_xticklabels()[0].get_text()


@pytest.mark.expects("DependenceWarning")
@pytest.mark.parametrize(
    ("blank", "label"),
    [
        (5, "95% interval (83% with 5 blank periods)"),
        (19, "95% interval"),
        (28, "95% interval (93% with 28 blank periods)"),
    ],
)
def test_a_band_claims_no_level_that_it_cannot_reach(blank, label):
    ax = noise_estimate(range(60), blank).plot()
    assert label in ax.get_legend_handles_labels()[1]
