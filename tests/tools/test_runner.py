"""The runner, on a project of tiny notebooks."""

import asyncio
import os
import re
import signal
import subprocess

import pytest

from scdesign.basics import files
from scdesign_tools import notebook
from scdesign_tools.commands import changes_by_run, main
from scdesign_tools.publish import join_scorecards
from scdesign_tools.runs import select
from tests.conftest import dataset_or_skip
from tests.notebooks.checks import stale_results
from tests.tools.tiny import SCORE, SETUP, code, contents, runner, save

pytestmark = pytest.mark.slow

SLIDER = """import ipywidgets
from scdesign.notebook import say, sliders
sliders(x=ipywidgets.IntSlider(3))(lambda x: say(str(x)))"""


def test_names_select_runs_in_order(project):
    def names(*arguments):
        return [run.name for run in select(*arguments)]

    save(project / "notebooks/course/1_why.ipynb", "")
    assert names(["randomization", "walmart"]) == [
        "walmart",
        "randomization",
        "randomization_walmart",
    ]
    assert names(["course"]) == ["1_why"]
    assert names([])[-1] == "exhibits"
    further = [
        "as_printed",
        "theory",
        "revision",
        "other_designs",
        "stress_tests",
        "real_experiment",
        "your_experiment",
        "calibration",
        "1_why",
    ]
    assert names([], True) == [*names([]), *further]


def test_values_follow_their_defaults(project, tmp_path):
    parameters = 'unit = ""\ncap = 2\nstart = None\nflag = True\nfile = ""\nreplications = 20'
    save(project / "notebooks/clustering.ipynb", parameters)
    given = {"unit": "007", "cap": "2", "start": "2020-10-10", "flag": "false", "file": "a.csv"}
    assert changes_by_run(select(["clustering"]), given, 5)["clustering"] == {
        "unit": "007",
        "start": "2020-10-10",
        "flag": False,
        "file": str(tmp_path.resolve() / "a.csv"),
        "replications": 5,
    }


def test_rewriting_keeps_the_rest_of_the_cell(project):
    save(project / "notebooks/clustering.ipynb", 'é = "é"; ξ = 1  # why\ncaps = [\n    1,\n]\n')
    cell = notebook.prepare(select(["clustering"])[0], {"ξ": 'C:\\"x"', "caps": [3]}).cells[1]
    assert cell.source == 'é = "é"; ξ = "C:\\\\\\"x\\""  # why\ncaps = [3]\n'


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--only nothing", "no run called 'nothing'.*clustering"),
        ("--only scorecard", "scorecard.ipynb is missing"),
        ("--only walmart", "only lines like `name = literal`"),
        ("--only clustering -p cop 3", "parameter 'cop'. They have: cap"),
        ("--only clustering -p cap three", "such as 2, not 'three'"),
        ("--only clustering --report sales.csv", "ending in .html"),
    ],
)
def test_bad_commands_are_explained(project, capsys, words, message):
    save(project / "notebooks/clustering.ipynb", "cap = 2")
    save(project / "notebooks/walmart.ipynb", "cap = int('2')")
    assert main(words.split()) == 1
    assert re.search(message, capsys.readouterr().err)


def test_a_second_run_changes_nothing_and_nbval_catches_an_edit(project, tmp_path):
    path = save(
        project / "notebooks/clustering.ipynb",
        "cap = 2",
        SETUP + "(figures / 'table_9.csv').write_text('7'); print(1, flush=True); print(2)",
        "import pandas\npandas.DataFrame([[1000 + cap]])",
        "from IPython.display import Markdown\nMarkdown(f'It is {2000 + cap}.')",
        code(SLIDER, "interactive"),
        code("print(3000 + cap)", "solution"),
    )
    (run,) = select(["clustering"])
    (problem,) = stale_results(run, tmp_path / "unrun", tmp_path)
    assert "never executed" in problem
    assert main(["--only", "clustering"]) == 0
    first = contents(project)
    assert main(["--only", "clustering", "-p", "cap", "2", "--workers", "1"]) == 0
    assert contents(project) == first
    assert "papermill" not in path.read_text()
    cells = notebook.read(path).cells
    assert [output.text for output in cells[2].outputs] == ["1\n2\n"]
    assert cells[5].outputs == []
    assert cells[6].metadata.jupyter == {"source_hidden": True, "outputs_hidden": True}
    assert stale_results(run, tmp_path / "run", tmp_path) == []

    document = notebook.read(path)
    for cell, kind in ((document.cells[3], "text/plain"), (document.cells[4], "text/markdown")):
        cell.outputs[0].data[kind] = cell.outputs[0].data[kind].replace("002", "003")
    document.cells[6].outputs[0].text = "3003\n"
    notebook.write(document, path)
    (project / "figures/table_9.csv").write_text("8")
    nbval, table = stale_results(run, tmp_path / "edited", tmp_path)
    assert "3 failed" in nbval
    assert "table_9.csv is not what its notebook writes" in table
    assert (project / "figures/table_9.csv").read_text() == "8"


def save_simulations(project, *cells):
    for run in select(["simulation"]):
        model = run.parameters.get("model", "linear")
        save(project / "notebooks" / run.path, f'model = "{model}"', *cells)


def test_a_variant_has_its_own_text_and_keeps_its_model(project):
    save_simulations(project, "model")
    assert main(["--only", "simulation", "-p", "model", "nonlinear"]) == 0
    cells = notebook.read(project / "build/notebooks/runs/simulation_null.ipynb").cells
    assert cells[0].source == "# On simulation_null"
    assert cells[-1].outputs[0].data["text/plain"] == "'null'"


def test_changed_parameters_go_to_build_with_a_report(project, tmp_path):
    save(project / "notebooks/your_experiment.ipynb", 'unit = "city"', "print(unit)  # secret")
    before = contents(project)
    assert main(["--unit", "<b>town", "--report", "report.html", "--out", str(project)]) == 0
    assert contents(project) == before
    assert (project / "build/notebooks/your_experiment.ipynb").is_file()
    report = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;b&gt;town" in report
    assert not re.search("secret|<script|https?://", report)


def test_without_walmart_the_rest_is_made(project, tmp_path, capsys):
    for name in ("walmart", "randomization", "runs/randomization_walmart"):
        save(
            project / f"notebooks/{name}.ipynb", 'dataset = "own"', SETUP + SCORE.format("dataset")
        )
    before = contents(project)
    out = tmp_path / "out"
    files.write_atomically(out / "figures/scorecard.csv", "table 1\n")
    assert main(["--only", "walmart", "--only", "randomization", "--out", "out"]) == 0
    assert contents(project) == before
    assert not (project / "build").exists()
    assert (out / "figures/scorecard.csv").read_text() == "table 1\nown\n"
    assert (out / "build/figures/scorecard.csv").read_text() == "texas\n"
    ending = capsys.readouterr().out.partition("Not regenerated")[2]
    assert re.search("Figures 2, 3.*Table 1.*put it in data", ending, re.DOTALL)


def test_without_ebay_the_run_says_so_and_goes_on_unless_a_file_is_given(project, capsys):
    for name in ("clustering", "real_experiment"):
        save(project / f"notebooks/{name}.ipynb", 'experiment_file = ""')
    assert main(["--only", "real_experiment", "--only", "clustering", "--out", "out"]) == 0
    said, _, ending = capsys.readouterr().out.partition("because the eBay file is missing")
    assert "clustering done" in said and "real_experiment" in ending
    assert main(["--only", "real_experiment", "-p", "experiment_file", "mine.csv"]) == 0
    assert "real_experiment done" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("ci", "offline", "folder", "outcome"),
    [
        ("", "", "data", pytest.skip),
        ("true", "1", "", pytest.skip),
        ("true", "1", "data", pytest.fail),
        ("true", "", "", pytest.fail),
    ],
)
def test_only_ci_insists_on_walmart(project, monkeypatch, ci, offline, folder, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("SCDESIGN_OFFLINE", offline)
    monkeypatch.setenv("SCDESIGN_DATA", folder)
    with pytest.raises((pytest.skip.Exception, pytest.fail.Exception)) as caught:
        dataset_or_skip("Walmart")
    assert caught.type is outcome.Exception


@pytest.mark.parametrize(
    ("failure", "message"),
    [
        ("raise ValueError('No such column.')", "ValueError: No such column."),
        ("import time; time.sleep(60)", "more than 3 s"),
        ("os._exit(1)", "The kernel died"),
        ("import sys; sys.exit(0)", "It called sys.exit"),
    ],
)
def test_a_failure_names_its_cell_and_publishes_nothing(project, capsys, failure, message):
    save(project / "notebooks/clustering.ipynb", "", SETUP + SCORE.format(1), failure)
    before = contents(project)
    assert main(["--only", "clustering", "--timeout", "3" if "sleep" in failure else "60"]) == 1
    error = capsys.readouterr().err
    assert "clustering.ipynb failed in cell 4" in error
    assert message in error
    assert contents(project) == before


@pytest.mark.skipif(os.name == "nt", reason="Windows has no SIGINT to send")
def test_ctrl_c_ends_cleanly(project):
    interrupt = f"os.kill(os.getppid(), {signal.SIGINT:d}); import time; time.sleep(60)"
    save(project / "notebooks/clustering.ipynb", "", SETUP + SCORE.format(1), interrupt)
    before = contents(project)
    done = subprocess.run(runner("--only", "clustering"), capture_output=True, text=True)
    assert done.returncode == 130
    assert done.stderr.strip() == "Interrupted. Finished results and stored replications are kept."
    assert contents(project) == before


MEET = """
import time
here = pathlib.Path(os.environ["SCDESIGN_STORE"])
here.mkdir(parents=True, exist_ok=True)
(here / model).touch()
while len(list(here.iterdir())) < 2:  # ends only if two notebooks run at once
    time.sleep(0.05)
"""


def test_runs_side_by_side_keep_each_others_scores(project):
    save_simulations(project, SETUP + MEET, SCORE.format("model"))
    save(
        project / "notebooks/scorecard.ipynb", "", SETUP + "(figures / 'scorecard.csv').read_text()"
    )
    words = "--only simulation --only scorecard --workers 2 --timeout 60"
    assert main(words.split()) == 0
    scored = (project / "figures/scorecard.csv").read_text()
    assert sorted(scored.split()) == ["linear", "nonlinear", "null"]
    seen = notebook.read(project / "notebooks/scorecard.ipynb").cells[2].outputs[0]
    assert seen.data["text/plain"] == repr(scored)


def test_a_failure_calls_off_the_run_beside_it(project, capsys):
    ending = "assert model != 'nonlinear', 'It broke.'\ntime.sleep(600)"
    save_simulations(project, SETUP + MEET, ending)
    before = contents(project)
    assert main(["--only", "simulation", "--workers", "2"]) == 1
    assert "It broke." in capsys.readouterr().err
    assert contents(project) == before


def test_scorecards_join_row_by_row():
    def card(first, second):
        heading = "table,design,parameter,quantity,ours,cause"
        return f"{heading}\n1,a,,x,{first},\n2,a,,x,{second},\n".encode()

    assert join_scorecards(card(1, 6), card(5, "")) == card(5, 6)
    assert join_scorecards(card("", 6), card(5, "")) == card(5, 6)
    assert join_scorecards(b"", card(5, "")) == card(5, "")


def test_a_run_that_only_reads_the_scores_does_not_put_old_ones_back(project):
    scorecard = project / "figures/scorecard.csv"
    scorecard.write_text("9,a,,x,old\n")
    meanwhile = f"pathlib.Path({str(scorecard)!r}).write_text('9,a,,x,new')"
    save(project / "notebooks/scorecard.ipynb", "", SETUP + meanwhile)
    assert main(["--only", "scorecard"]) == 0
    assert scorecard.read_text() == "9,a,,x,new"


def test_a_bad_number_of_workers_is_explained(project, monkeypatch, capsys):
    save(project / "notebooks/clustering.ipynb", "")
    monkeypatch.setenv("SCDESIGN_WORKERS", "two")
    assert main(["--only", "clustering"]) == 1
    assert "SCDESIGN_WORKERS is 'two'. Give a whole number" in capsys.readouterr().err


def test_stalled_output_is_not_blamed_on_the_cell(project, monkeypatch, capsys):
    async def stall(*_):
        await asyncio.sleep(600)

    monkeypatch.setattr("nbclient.NotebookClient._async_poll_output_msg", stall)
    monkeypatch.setattr("scdesign_tools.kernel.OUTPUT_SECONDS", 1)
    save(project / "notebooks/clustering.ipynb", "cap = 2")
    assert main(["--only", "clustering"]) == 1
    assert "its output never arrived" in capsys.readouterr().err
