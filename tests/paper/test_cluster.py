"""A Dask cluster on this computer, and a worker that has other code."""

import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import pytest

from scdesign.paper import montecarlo
from scdesign_tools.commands import main
from tests.conftest import starts_dask
from tests.paper.test_own_methods import (
    assert_exact_rows,
    race_from_a_notebook,
    rows_of_tables_2_and_4,
)
from tests.tools.conftest import project  # noqa: F401
from tests.tools.tiny import save
from tests.waiting import eventually

pytestmark = [pytest.mark.slow, starts_dask]

distributed = pytest.importorskip("distributed")

ROOT = Path(__file__).resolve().parents[2]
OTHER_CODE = "import scdesign.paper.montecarlo as m; m.code_digest = lambda: 'other'"
SEEDS = range(4 * montecarlo.BATCH)


class Cluster:
    """A scheduler and workers, each in a process of its own."""

    def __init__(self, folder):
        self.processes = []
        file = folder / "scheduler.json"
        flags = ("--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file)
        self.scheduler = self.start("scheduler", "", *flags)
        assert eventually(file.exists), "The scheduler did not start."
        self.client = distributed.Client(scheduler_file=str(file), set_as_default=False)
        self.address = self.client.scheduler.address

    def start(self, kind, preamble, *flags):
        script = f"{preamble}\nfrom distributed.cli.dask_{kind} import main; main()"
        command = [sys.executable, "-c", script, "--host", "127.0.0.1", "--no-dashboard", *flags]
        self.processes.append(subprocess.Popen(command, cwd=ROOT))
        return self.processes[-1]

    def add_worker(self, preamble=""):
        count = len(self.client.nthreads())
        flags = ("--no-nanny", "--nthreads", "1", "--dashboard-address", "127.0.0.1:0")
        worker = self.start("worker", preamble, self.address, *flags)
        assert eventually(lambda: len(self.client.nthreads()) > count)
        return worker


@pytest.fixture
def dask(tmp_path, monkeypatch):
    started = Cluster(tmp_path)
    monkeypatch.setenv("SCDESIGN_STORE", str(tmp_path / "store"))
    monkeypatch.setenv("SCDESIGN_SCHEDULER", started.address)
    monkeypatch.setattr(montecarlo, "CONNECT_SECONDS", 3)
    yield started
    started.client.close()
    for process in started.processes:
        process.kill()
        process.wait()


def replicate():
    return montecarlo.replicate(np.atleast_1d, SEEDS).ravel().tolist()


def test_a_worker_with_other_code_fails_the_run(dask):
    dask.add_worker(OTHER_CODE)
    with pytest.raises(RuntimeError, match="A worker has other code"):
        replicate()


def test_a_notebooks_own_method_gives_the_same_errors_on_the_cluster(dask, monkeypatch):
    dask.add_worker()
    dask.add_worker()
    on_cluster = race_from_a_notebook()
    monkeypatch.delenv("SCDESIGN_SCHEDULER")
    monkeypatch.setenv("SCDESIGN_WORKERS", "1")
    assert on_cluster.equals(race_from_a_notebook())


def test_a_cluster_with_no_worker_or_no_scheduler_stops_the_run(dask):
    with pytest.raises(TimeoutError, match="Only 0/1 workers"):
        replicate()
    dask.client.close()
    dask.scheduler.kill()
    with pytest.raises(OSError, match=dask.address):
        replicate()


def test_the_flag_sends_a_notebooks_work_to_the_cluster(dask, project):  # noqa: F811
    cell = (
        "import os\nfrom scdesign.paper.montecarlo import replicate\n"
        "replicate(lambda _: os.getpid(), [7]).item()"
    )
    path = save(project / "notebooks/clustering.ipynb", "", cell)
    worker = dask.add_worker()
    assert main(["--only", "clustering", "--scheduler", dask.address, "--timeout", "120"]) == 0
    assert nbformat.read(path, 4).cells[-1].outputs[-1].data["text/plain"] == str(worker.pid)


@pytest.mark.expects("ReplicationWarning")
def test_exact_rows_of_tables_2_and_4_on_a_cluster_on_two_workers_and_on_one(dask, monkeypatch):
    dask.add_worker()
    dask.add_worker()
    on_cluster = rows_of_tables_2_and_4(1000)
    assert_exact_rows(on_cluster)
    monkeypatch.delenv("SCDESIGN_SCHEDULER")
    for workers in ("2", "1"):
        monkeypatch.setenv("SCDESIGN_WORKERS", workers)
        for model, results in rows_of_tables_2_and_4(1000).items():
            assert results.equals(on_cluster[model])
