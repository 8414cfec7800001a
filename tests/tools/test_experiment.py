"""The commands `design` and `analyse`, from a sales file to both reports."""

import contextlib
import os
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import scdesign as sc
from scdesign_tools.commands import main

pytestmark = pytest.mark.slow

HISTORY = 84
LENGTH = 14
LIFT = 0.1
COLUMNS = "--unit store --time day --outcome sales"
DAYS = pd.date_range("2025-01-06", periods=HISTORY + LENGTH + 3)


def untreated():
    """Daily sales of 24 numbered stores, with a weekly pattern."""
    random = np.random.default_rng(0)
    sizes = random.lognormal(np.log(2000), 0.4, (24, 1))
    week = 1 + 0.2 * np.sin(2 * np.pi * np.arange(len(DAYS)) / 7)
    noise = random.normal(1, 0.03, (24, len(DAYS)))
    return pd.DataFrame((sizes * week * noise).round(), range(101, 125), DAYS)


def treated_by(design):
    sales = untreated()
    sales.loc[design.treated.index, DAYS[HISTORY : HISTORY + LENGTH]] *= 1 + LIFT
    return sales


def write(sales, path="sales.csv"):
    long = sales.rename_axis(index="store", columns="day").stack().rename("sales").dropna()
    long.to_csv(path)


def run(command):
    return main([*shlex.split(command), "--out", "."])


def page(path):
    with open(path, encoding="utf-8") as file:
        return BeautifulSoup(file, "html.parser")


def summary(path):
    return [part.get_text(" ") for part in page(path).select(".headline")]


def numbers(text):
    found = re.findall(r"[−+]?\d[\d,]*\.?\d*", text.partition(": ")[2].replace("95%", ""))
    return [float(word.replace("−", "-").replace(",", "")) for word in found]


@pytest.fixture(scope="module")
def designed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("designed")
    with contextlib.chdir(folder):
        write(untreated().iloc[:, :HISTORY])
        flags = "--max-treated 3 --length 14 --expected-return 2 --never-treat 101 102 -p seed 1"
        assert run(f"design sales.csv {COLUMNS} {flags}") == 0
    return folder


@pytest.fixture
def design(designed, tmp_path, monkeypatch):
    shutil.copytree(designed, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return sc.load_design("design.json")


def test_the_design_report_says_whom_to_treat_and_what_would_show(design):
    assert len(design.shortlist) == 40
    assert design.constraints.never_treat == (101, 102)
    heading, instruction, lift, total, spend = summary("design.html")
    assert heading == "Treat markets {}, {} and {} for 14 days".format(*design.treated.index)
    assert "Leave the other 21 markets alone" in instruction

    history = untreated().iloc[:, :HISTORY]
    power = design.power(LENGTH, panel=sc.Panel(history), proportional=True)
    percent = power.detectable.loc[LENGTH, "percent"]
    usual = history.loc[design.treated.index, design.blank_periods].sum().mean()
    assert numbers(lift)[0] == pytest.approx(percent, abs=0.05)
    assert numbers(total)[0] == pytest.approx(percent / 100 * usual * LENGTH, rel=0.005)
    assert numbers(spend)[0] == pytest.approx(numbers(total)[0] / 2, rel=0.001)
    rows = [row.th.text for row in page("design.html").table.tbody.find_all("tr")]
    assert rows == ["3 markets", "4 markets", "5 markets"]
    sections = [heading.contents[0] for heading in page("design.html").find_all("h2")[1:]]
    assert sections == ["The test markets", "After the experiment", "The data"]


def test_a_design_is_never_replaced_or_drawn_again(design, tmp_path, capsys):
    saved = (tmp_path / "design.json").read_bytes()
    again = f"design sales.csv {COLUMNS} --max-treated 3 --length 14 --never-treat 101 102"
    assert run(again) == 1
    assert "design.json already exists" in capsys.readouterr().err
    assert (tmp_path / "design.json").read_bytes() == saved

    shutil.rmtree("build")
    assert run(f"{again} -p seed 2 --save second.json") == 0
    assert sc.load_design("second.json").seed == design.seed == 1
    assert "drawn earlier, in design.json" in " ".join(summary("second.html"))


def test_the_result_report_finds_the_lift_and_its_figures_agree(design, capsys):
    sales = treated_by(design)
    write(sales)
    assert run("analyze design.json sales.csv --spend 5000") == 0
    heading, certainty, lift, total, returns, warning = summary("result.html")
    assert heading.startswith("The treatment raises sales by about")
    assert heading in capsys.readouterr().out
    assert "can be told from zero" in certainty
    assert "last 3 days went unused" in warning

    extra = (sales - untreated()).sum(axis=None)
    for text, truth in ((lift, 100 * LIFT), (total, extra), (returns, extra / 5000)):
        estimate, lower, upper = numbers(text)
        assert lower < truth < upper and estimate == pytest.approx(truth, rel=0.15)
    assert numbers(returns) == pytest.approx(np.divide(numbers(total), 5000), rel=0.005)
    by_market, by_day = page("result.html").find_all("table")[:2]
    for table in (by_market, by_day):
        assert numbers(": " + table.find_all("td")[-2].text) == numbers(total)[:1]
    assert not re.search(r"\w=|\.total|Traceback", page("result.html").body.get_text())

    sc.load_design("design.json").save("design.json")
    with open("design.json", encoding="utf-8") as file:
        assert '["outcome", "sales"]' in file.read()


def test_a_closed_store_is_named_with_the_flag_that_leaves_it_out(design):
    sales = treated_by(design).iloc[:, : HISTORY + LENGTH]
    closed = design.treated.index[0]
    sales.loc[closed, DAYS[HISTORY + 4] :] = 0
    write(sales)
    assert run("analyse design.json sales.csv") == 0
    assert f"--exclude {closed}." in summary("result.html")[-1]

    # One store has no rows after it closed, and the file lacks another altogether.
    absent = sales.index.difference(design.treated.index)[-1]
    write(sales.replace(0, np.nan).drop(absent))
    assert run(f"analyse design.json sales.csv --exclude {closed} {absent}") == 0
    _, _, lift, _ = summary("result.html")
    assert numbers(lift)[0] == pytest.approx(100 * LIFT, rel=0.2)


@pytest.mark.parametrize(
    ("flags", "origin"),
    [
        ("--optimal --max-treated 3", "best mirrors"),
        ("--treated 105 110", "You chose them"),
        ("--max-treated 1", "because only one market is treated"),
    ],
)
def test_the_other_kinds_of_design_keep_their_settings(flags, origin, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def write_with_total(sales):
        write(pd.concat([sales, sales.iloc[:5].sum().to_frame("North").T]))

    write_with_total(untreated().iloc[:, :HISTORY])
    settings = "--length 14 --exclude North -p alpha 0.1 -p alternative greater"
    assert run(f"design sales.csv {COLUMNS} {settings} {flags}") == 0
    design = sc.load_design("design.json")
    assert design.shortlist is None and origin in page("design.html").get_text()

    write_with_total(treated_by(design))
    assert run("analyse design.json sales.csv") == 0
    lift = summary("result.html")[2]
    assert "(90%): at least" in lift
    assert numbers(lift)[0] == pytest.approx(100 * LIFT, rel=0.25)
    assert "24 markets over 98 days" in page("result.html").get_text()


@pytest.mark.parametrize(
    ("change", "command", "message"),
    [
        (None, "design sales.csv --unit store --time day --outcome sale --save b.json", "'sales'"),
        (None, "analyse design.json sales.csv", "before the experiment"),
        (None, "analyse design.json absent.csv", "absent.csv"),
        (None, "analyse absent.json sales.csv", "There is no absent.json"),
        (None, "analyse sales.csv design.json", "The design comes first"),
        (lambda sales: sales.iloc[:, :70], "analyse design.json sales.csv", "history ends with"),
        (lambda sales: sales.iloc[:, :90], "analyse design.json sales.csv", "--end 2025-04-05"),
        (lambda sales: sales.add_prefix("x", axis=0), "analyse design.json sales.csv", "other"),
        (lambda sales: sales.drop(124), "analyse design.json sales.csv", "--exclude 124"),
        (lambda sales: sales, "analyse design.json sales.csv --exclude 999", "999"),
    ],
)
def test_bad_input_gets_one_message(design, change, command, message, tmp_path, capsys):
    if change:
        write(change(untreated()))
    assert run(command) == 1
    (line,) = capsys.readouterr().err.strip().splitlines()
    assert line.startswith("Error: ") and message in line
    assert not (tmp_path / "result.html").exists() and not (tmp_path / "b.json").exists()


def test_a_design_saved_from_python_is_analysed_with_named_columns(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    design = sc.find_design(sc.Panel(untreated().iloc[:, :HISTORY]), max_treated=2)
    design.save("design.json")
    write(untreated())
    assert run(f"analyse design.json sales.csv {COLUMNS}") == 0
    expected = design.estimate(sc.Panel(untreated()), estimator="forecast")
    heading, _, _, total = summary("result.html")
    assert expected.p_value > 0.05 and heading == "No clear effect on sales"
    assert numbers(total) == pytest.approx(expected.total.tolist(), rel=0.001)


def test_a_minus_sign_reaches_a_pipe_whose_own_encoding_lacks_it(design):
    sales = untreated()
    sales.loc[design.treated.index, DAYS[HISTORY:]] *= 0.8
    write(sales)
    # Without these, Python would itself choose UTF-8 outside Windows.
    narrow = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    command = [
        sys.executable,
        "-m",
        "scdesign",
        "analyse",
        "design.json",
        "sales.csv",
        "--out",
        ".",
    ]
    printed = subprocess.check_output(command, env=narrow).decode("utf-8")
    assert re.search(r"roll-out: −\d", printed)
