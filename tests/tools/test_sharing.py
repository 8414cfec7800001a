"""Runs that share a folder, with each other or with a program that holds a file open."""

import errno
import os
import re
import signal
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from nbformat.v4 import new_notebook

from scdesign.basics.files import folder_lock
from scdesign.paper import scorecard
from scdesign_tools import notebook, publish
from scdesign_tools.commands import main
from scdesign_tools.runs import Folders
from tests.basics.test_files import refuse
from tests.tools.tiny import SCORE, SETUP, contents, runner, save
from tests.waiting import PATIENCE_SECONDS, eventually

pytestmark = pytest.mark.slow

# Each run says that it has begun, and then waits for the test.
HOLD = """
import time
gate = pathlib.Path(os.environ["GATE"])
gate.with_suffix(".reached").touch()
while not gate.exists():
    time.sleep(0.05)
"""
TABLE = "(figures / 'table_{}.csv').write_text(word);"


def held(gate, *words):
    """A run in another process, which has begun its notebook and ends once `gate` exists."""
    variables = os.environ | {"GATE": str(gate)}
    process = subprocess.Popen(runner(*words, "--timeout", str(PATIENCE_SECONDS)), env=variables)
    assert eventually(gate.with_suffix(".reached").exists)
    return process


def finish(process, gate):
    gate.touch()
    return process.wait()


def finished(folder, scores):
    exhibits = {Path("scorecard.csv"): scores}
    return publish.Finished(new_notebook(), folder / "a.ipynb", exhibits, Folders(folder, folder))


def test_two_runs_into_one_folder_keep_all_rows(project, tmp_path):
    names = ["clustering", "single_simulation"]
    for name in names:
        save(project / f"notebooks/{name}.ipynb", "", SETUP + HOLD, SCORE.format(repr(name)))
    runs = [held(tmp_path / name, "--only", name, "--out", "out") for name in names]
    for name in names:
        (tmp_path / name).touch()
    assert [run.wait() for run in runs] == [0, 0]
    assert sorted((tmp_path / "out/figures/scorecard.csv").read_text().split()) == names


def test_the_scorecard_is_locked_from_its_reading_to_its_writing(tmp_path, monkeypatch):
    states = []

    def watch(module, name):
        function = getattr(module, name)

        def watched(*arguments):
            try:
                with folder_lock(tmp_path / "figures").acquire(blocking=False):
                    states.append("free")
            except TimeoutError:
                states.append("locked")
            return function(*arguments)

        monkeypatch.setattr(module, name, watched)

    watch(publish, "_read")
    watch(publish, "write_together")
    publish.publish(finished(tmp_path, b"table,design,parameter,quantity,replicated,exact\n"))
    watch(scorecard, "_card")
    watch(scorecard, "write_atomically")
    monkeypatch.setenv("SCDESIGN_FIGURES", str(tmp_path / "figures"))
    cells = pd.DataFrame({"NRMSE": [0.5]}, pd.MultiIndex.from_tuples([("RND", "1")]))
    scorecard.record_scores("1", cells, cells)
    assert states == ["locked"] * 4


def test_the_scores_are_those_of_the_table_that_was_published_last(project, tmp_path):
    score = "(figures / 'scorecard.csv').write_text(f'9,a,,x,{word}\\n');"
    save(project / "notebooks/clustering.ipynb", 'word = ""', SETUP + HOLD, TABLE.format(9), score)
    figures = tmp_path / "out/figures"
    figures.mkdir(parents=True)
    (figures / "scorecard.csv").write_text("9,a,,x,same\n")
    words = ("--only", "clustering", "--out", "out", "-p", "word")
    last = held(tmp_path / "last", *words, "same")
    assert finish(held(tmp_path / "first", *words, "other"), tmp_path / "first") == 0
    assert finish(last, tmp_path / "last") == 0
    assert (figures / "table_9.csv").read_text() == "same"
    assert (figures / "scorecard.csv").read_text() == "9,a,,x,same\n"


def test_a_table_is_merged_whole():
    ours = b"1,a,,x,0.5,0.5\n1,b,,x,,\n2,a,,x,,\n"
    current = b"1,a,,x,0.1,0.1\n1,b,,x,0.2,0.2\n2,a,,x,0.3,0.3\n"
    assert publish.join_scorecards(current, ours) == b"1,a,,x,0.5,0.5\n1,b,,x,,\n2,a,,x,0.3,0.3\n"


def test_another_runs_outputs_are_no_edit_but_a_new_cell_is(project, tmp_path, capfd):
    path = save(project / "notebooks/clustering.ipynb", "", SETUP + HOLD)
    gates = [tmp_path / name for name in "abc"]
    runs = [held(gate, "--only", "clustering") for gate in gates]
    assert finish(runs[0], gates[0]) == 0
    assert finish(runs[1], gates[1]) == 0
    save(path, "", SETUP + HOLD, "'mine'")
    assert finish(runs[2], gates[2]) == 1
    assert "was edited while it ran" in capfd.readouterr().err
    assert notebook.read(path).cells[-1].source == "'mine'"


def test_a_run_keeps_the_traceback_of_another(project):
    save(project / "notebooks/clustering.ipynb", "cap = 1", "1 / cap")
    assert main(["--only", "clustering", "-p", "cap", "0"]) == 1
    assert main(["--only", "clustering"]) == 0
    assert "ZeroDivisionError" in (project / "build/logs/clustering.log").read_text()


@pytest.mark.parametrize("name", ["table_2.csv", "clustering.ipynb"])
def test_an_open_file_changes_nothing_and_loses_nothing(project, monkeypatch, capsys, name):
    tables = [TABLE.format(number) for number in (1, 2, 3)]
    save(project / "notebooks/clustering.ipynb", 'word = "old"', SETUP, *tables)
    out = project.parent / "out"
    words = ["--only", "clustering", "--out", str(out)]
    assert main(words) == 0
    before = contents(out)
    (target,) = out.rglob(name)
    refuse(monkeypatch, target, PermissionError(errno.EACCES, "Access is denied"))
    assert main([*words, "-p", "word", "new"]) == 1
    assert contents(out) == before
    message = capsys.readouterr().err
    assert f"Could not write {target} (Access is denied), so no file was changed" in message
    kept = Path(re.search(r"are kept in (.*)\.", message)[1])
    assert [table.read_text() for table in kept.glob("figures/*")] == ["new"] * 3
    assert notebook.read(kept / "notebooks/clustering.ipynb").cells[1].source == 'word = "new"'


def test_ctrl_c_waits_for_the_publishing(tmp_path, monkeypatch):
    write = publish.write_together

    def interrupted(files):
        signal.raise_signal(signal.SIGINT)
        write(files)

    monkeypatch.setattr(publish, "write_together", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            publish.publish(finished(tmp_path, b"1\n"))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert (tmp_path / "figures/scorecard.csv").read_text() == "1\n"
