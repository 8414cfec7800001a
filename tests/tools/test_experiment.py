"""The commands `design` and `analyse`, from a sales file to both reports."""

import contextlib
import errno
import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from bs4 import BeautifulSoup

import scdesign as sc
from scdesign_tools.commands import _parser, main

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
    assert "Monday 31 March 2025, and the last is Sunday 13 April 2025" in instruction
    assert page("design.html").title.text == "Plan of the experiment"
    assert "Leave the other 21 markets alone" in instruction

    history = untreated().iloc[:, :HISTORY]
    power = design.power(LENGTH, panel=sc.Panel(history), proportional=True)
    percent = power.detectable.loc[LENGTH, "percent"]
    usual = history.loc[design.treated.index, design.blank_periods].sum().mean()
    assert numbers(lift)[0] == pytest.approx(percent, abs=0.05)
    assert numbers(total)[0] == pytest.approx(percent / 100 * usual * LENGTH, rel=0.005)
    assert numbers(spend)[0] == pytest.approx(numbers(total)[0] / 2, rel=0.001)
    rows = [row.th.text for row in page("design.html").table.tbody.find_all("tr")]
    assert rows == ["your 3 markets", *(f"any draw of {markets}" for markets in (3, 4, 5))]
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
    heading, certainty, lift, total, returns, note = summary("result.html")
    assert heading.startswith("The treatment raises sales by about")
    assert heading in capsys.readouterr().out
    assert "can be told from zero" in certainty
    assert note.startswith("Note: The experiment was planned for 14 days, so later ones are left")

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


def advice(command, capsys):
    """The flags that a stopped command's message offers, with their values."""
    capsys.readouterr()
    assert run(command) == 1
    (line,) = capsys.readouterr().err.strip().splitlines()
    return re.findall(r"--[a-z]+ [\w-]+", line)


def notes(path):
    return " ".join(text for text in summary(path) if text.startswith("Note: "))


def test_a_closed_test_store_stops_the_analysis_until_a_flag_settles_it(design, capsys):
    sales = treated_by(design).iloc[:, : HISTORY + LENGTH]
    closed = design.treated.index[0]
    extra = (sales - untreated()).drop(closed).sum(axis=None, skipna=True)
    sales.loc[closed, DAYS[HISTORY + 4] :] = 0
    write(sales)
    command = "analyse design.json sales.csv"
    assert advice(command, capsys) == [f"--exclude {closed}", f"--keep {closed}"]
    assert run(f"{command} --keep {closed}") == 0
    assert numbers(summary("result.html")[3])[0] < 0

    # One store has no rows after it closed, and the file lacks another altogether.
    absent = sales.index.difference(design.treated.index)[-1]
    write(sales.replace(0, np.nan).drop(absent))
    assert run(f"{command} --exclude {closed} {absent} --spend 900 --excluded-spend 400") == 0
    _, _, lift, _, returns, _ = summary("result.html")
    assert numbers(lift)[0] == pytest.approx(100 * LIFT, rel=0.2)
    assert numbers(returns)[0] == pytest.approx(extra / 500, rel=0.2)


def test_a_new_store_stops_the_analysis_and_a_typo_elsewhere_is_left_out(design, capsys):
    sales = treated_by(design)
    sales.loc["New", DAYS[HISTORY + 2 :]] = 500
    odd = design.control.idxmax()
    sales.loc[odd, DAYS[HISTORY + 3]] *= 100
    write(sales)
    assert advice("analyse design.json sales.csv", capsys) == ["--exclude New"]
    assert run("analyse design.json sales.csv --exclude New") == 0
    assert numbers(summary("result.html")[2])[0] == pytest.approx(100 * LIFT, rel=0.15)
    assert f"market {odd} jumps" in notes("result.html")


def test_excluded_days_neither_extend_the_experiment_nor_dilute_its_return(design):
    sales = treated_by(design)
    write(sales)
    days = " ".join(DAYS[HISTORY + 1 : HISTORY + 4].astype(str))
    assert run(f"analyse design.json sales.csv --spend 5000 --exclude {days}") == 0
    _, _, lift, _, returns, *_ = summary("result.html")
    assert "for 11 days from 31 March 2025" in page("result.html").get_text()
    assert numbers(lift)[0] == pytest.approx(100 * LIFT, rel=0.15)
    assert numbers(returns)[0] == pytest.approx(
        (sales - untreated()).sum(axis=None) / 5000, rel=0.15
    )
    table = pd.read_csv("figures/your_experiment_total.csv", index_col=0)["estimate"]
    assert table.iloc[1] == pytest.approx(table.iloc[0] / (5000 * 11 / 14), abs=1e-3)


def test_a_last_day_that_is_not_over_stops_the_analysis(design, capsys):
    sales = treated_by(design).iloc[:, : HISTORY + LENGTH]
    sales.iloc[:, -1] *= 0.3
    write(sales)
    flags = advice("analyse design.json sales.csv", capsys)
    assert flags == ["--exclude 2025-04-13", "--end 2025-04-13"]
    for flag, days in zip([*flags, "--keep"], (13, 14, 14), strict=True):
        assert run(f"analyse design.json sales.csv {flag}") == 0
        assert f"for {days} days from" in page("result.html").get_text()


def test_a_history_with_a_closed_store_a_placeholder_and_half_a_day(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    sales = untreated()
    sales.loc[105, DAYS[60] :] = 0
    sales.loc[106] = 1000
    history = sales.iloc[:, :HISTORY].copy()
    history.iloc[:, -1] *= 0.3
    history.loc[106] = 1000
    write(history)
    command = f"design sales.csv {COLUMNS} --length 14"
    assert advice(f"{command} --treated 105 110", capsys) == ["--keep 105"]
    assert advice(f"{command} --treated 106 110", capsys) == ["--keep 106"]
    assert run(f"{command} --treated 105 106 --keep 105 106 --save kept.json") == 0

    assert run(command) == 0
    design = sc.load_design("design.json")
    assert set(design.constraints.never_treat) == {105, 106}
    assert design.blank_periods[-1] == DAYS[HISTORY - 2]
    assert "first day is Monday 31 March 2025" in summary("design.html")[1]
    assert re.search("2025-03-30, seems not to be over.*105.*106", notes("design.html"))

    sales.loc[design.treated.index, DAYS[HISTORY : HISTORY + LENGTH]] *= 1 + LIFT
    write(sales)
    assert run("analyse design.json sales.csv") == 0
    assert numbers(summary("result.html")[2])[0] == pytest.approx(100 * LIFT, rel=0.2)
    assert "for 14 days from 31 March 2025" in page("result.html").get_text()


def test_a_design_that_the_command_saved_in_format_4_gets_the_analysis_of_python(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for name in ("a173adf_command.json", "towns.csv"):
        shutil.copy(Path(__file__).parents[1] / "release" / "designs" / name, name)
    assert run("analyse a173adf_command.json towns.csv") == 0
    panel = sc.read_panel("towns.csv", unit="town")
    design = sc.load_design("a173adf_command.json")
    expected = design.estimate(panel, alpha=0.1, alternative="greater").total
    table = pd.read_csv("figures/your_experiment_total.csv", index_col=0)
    assert table.iloc[0].tolist() == pytest.approx(expected.tolist(), abs=1e-4)
    assert "for 6 weeks from 3 March 2025" in page("result.html").get_text()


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
    assert "for 14 days from 31 March 2025" in page("result.html").get_text()


@pytest.mark.parametrize(
    ("change", "command", "message"),
    [
        (None, "design sales.csv --unit store --time day --outcome sale --save b.json", "'sales'"),
        (None, "analyse design.json sales.csv", "before the experiment"),
        (None, "analyse design.json absent.csv", "absent.csv"),
        (None, "analyse absent.json sales.csv", "There is no absent.json"),
        (None, "analyse sales.csv design.json", "The design comes first"),
        (lambda sales: sales.iloc[:, :70], "analyse design.json sales.csv", "lacks the period"),
        (lambda sales: sales.iloc[:, :90], "analyse design.json sales.csv", "--end 2025-04-05"),
        (lambda sales: sales.add_prefix("x", axis=0), "analyse design.json sales.csv", "'x101'"),
        (lambda sales: 2 * sales.add_prefix("x", axis=0), "analyse design.json sales.csv", "other"),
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
    expected = design.estimate(sc.Panel(untreated()))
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


def test_a_late_start_and_an_early_end(design):
    sales = untreated()
    sales.loc[design.treated.index, DAYS[HISTORY + 2 : HISTORY + 16]] *= 1 + LIFT
    write(sales)
    for flags, days in (("", 14), ("--end 2025-04-08", 7)):
        assert run(f"analyse design.json sales.csv --start 2025-04-02 {flags} --report r.html") == 0
        assert numbers(summary("r.html")[2])[0] == pytest.approx(100 * LIFT, rel=0.25)
        assert f"for {days} days from 2 April 2025" in page("r.html").get_text()
    assert page("r.html").h1.text == "Result of the experiment"


def test_paused_advertising_in_an_export_that_has_lost_its_first_days(design, capsys):
    sales = untreated().iloc[:, : HISTORY + LENGTH]
    sales.loc[design.treated.index, DAYS[HISTORY : HISTORY + LENGTH]] *= 1 - LIFT
    write(sales.iloc[:, 10:], "rolling.csv")
    assert run("analyse design.json rolling.csv --saved 5000") == 1
    assert "add --history FILE" in capsys.readouterr().err
    assert run("analyse design.json rolling.csv --saved 5000 --history sales.csv") == 0
    heading, _, _, _, returns = summary("result.html")
    lost = (untreated() - sales).sum(axis=None)
    assert heading.startswith("Pausing the advertising lowers sales")
    assert numbers(returns)[0] == pytest.approx(lost / 5000, rel=0.15)
    table = pd.read_csv("figures/your_experiment_total.csv", index_col=0)
    assert table.iloc[-1].tolist() == pytest.approx(numbers(returns), rel=0.005)


@pytest.mark.parametrize("outcome", ["1.10", "销售额"])
def test_months_added_up_from_days_under_the_users_own_names(outcome, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days = pd.date_range("2022-01-01", "2024-10-10")
    random = np.random.default_rng(0)
    sales = pd.DataFrame(
        random.poisson(random.uniform(200, 400, (24, 1)), (24, len(days))), columns=days
    )

    def export(table):
        table.rename_axis(index="store", columns="day").stack().rename(outcome).to_csv("sales.csv")

    export(sales.loc[:, :"2024-06-05"])
    flags = f"--outcome {outcome} --every month --length 3 --exclude 12 --treated 3 4"
    assert run(f"design sales.csv --unit store --time day {flags} --report plan.html") == 0
    plan = " ".join(summary("plan.html"))
    assert "1 July 2024, and the last is Monday 30 September 2024" in plan and "÷" not in plan

    sales = sales.drop(12).astype(float)
    sales.loc[[3, 4], "2024-07-01":] *= 1 + LIFT
    export(sales)
    assert run("analyse design.json sales.csv") == 0
    heading, _, lift, _, dropped = summary("result.html")
    assert f"raises {outcome} by" in heading and "Dropped the month" in dropped
    assert numbers(lift)[0] == pytest.approx(100 * LIFT, rel=0.15)
    by_month = page("result.html").find_all("table")[1]
    assert by_month.tbody.th.text == "July 2024"


def test_new_settings_hold_although_the_earlier_draw_stands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(untreated().iloc[:9, :HISTORY])  # so few stores that every pair is on the shortlist
    designs = []
    for flags in ("--never-treat 101", "--never-treat 101 --never-control 101", "--exclude 101"):
        assert run(f"design sales.csv {COLUMNS} {flags} --save {len(designs)}.json") == 0
        designs.append(sc.load_design(f"{len(designs)}.json"))
    assert len({tuple(design.treated.index) for design in designs}) == 1
    assert designs[1].constraints.never_control == (101,) and 101 not in designs[1].control
    assert "other 6 markets" in summary("2.html")[1]


def test_a_report_that_could_not_be_written_is_made_again(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write(untreated().iloc[:, :HISTORY])

    def full_disk(path, _):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    command = f"design sales.csv {COLUMNS} --length 7"
    with monkeypatch.context() as patch:
        patch.setattr("scdesign_tools.page.write_atomically", full_disk)
        assert run(command) == 1
    assert re.search("design is saved.*No space.*same command", capsys.readouterr().err)
    saved = (tmp_path / "design.json").read_bytes()
    assert run(f"{command} -p alpha 0.1") == 1
    assert "holds another design" in capsys.readouterr().err
    assert run(command) == 0
    markets = "{} and {}".format(*sc.load_design("design.json").treated.index)
    assert markets in summary("design.html")[0] and (tmp_path / "design.json").read_bytes() == saved


@pytest.mark.parametrize("folders", ["aa", "ab"])
def test_of_two_designs_at_once_one_is_refused(folders, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(untreated().iloc[:, :HISTORY])
    command = f"-m scdesign design sales.csv {COLUMNS} --save design.json".split()
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "encoding": "utf-8"}
    runs = [subprocess.Popen([sys.executable, *command, "--out", out], **pipes) for out in folders]
    printed = {each.wait(): text for each in runs for text in [each.communicate()[0]]}
    assert printed.keys() == {0, 1} and "never replaced" in printed[1]
    assert "{} and {}".format(*sc.load_design("design.json").treated.index) in printed[0]


def test_a_report_replaces_neither_a_design_nor_data(design, tmp_path, capsys):
    shutil.copy("design.json", "kept.html")
    shutil.copy("sales.csv", "sales.html")
    before = {path: path.read_bytes() for path in tmp_path.glob("*.html")}
    for command in (
        "analyse kept.html sales.csv --report kept.html",
        "analyse design.json sales.html --report sales.html",
        f"design sales.csv {COLUMNS} --save other.json --report kept.html",
        f"design sales.csv {COLUMNS} --save new.html",
    ):
        assert run(command) == 1
        assert "report would replace" in capsys.readouterr().err
    assert before == {path: path.read_bytes() for path in tmp_path.glob("*.html")}


@pytest.mark.parametrize("command", ["design", "analyse"])
def test_every_flag_is_in_a_test(command):
    source = Path(__file__).read_text("utf-8")
    flags = [action.option_strings for action in _parser(command)._actions[1:]]
    assert not [names for names in flags if names and not re.search(rf"{names[0]}[ \"]", source)]
