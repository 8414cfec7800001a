"""A Dask cluster on this computer, whose workers lack the package, differ or die."""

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
cluster = pytest.importorskip("scdesign.paper.dask_cluster")

ROOT = Path(__file__).resolve().parents[2]
WITHOUT_PACKAGE = "import sys; sys.modules['scdesign'] = None"
OTHER_CODE = "import scdesign.paper.montecarlo as m; m.code_digest = lambda: 'other'"
SEEDS = range(4 * montecarlo.BATCH)


class Cluster:
    """A scheduler without the package, and workers, each in a process of its own."""

    def __init__(self, folder):
        self.processes = []
        file = folder / "scheduler.json"
        flags = ("--port", "0", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file)
        self.scheduler = self.start("scheduler", WITHOUT_PACKAGE, *flags)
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
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 3)
    yield started
    started.client.close()
    for process in started.processes:
        process.kill()
        process.wait()


def replicate():
    return montecarlo.replicate(np.atleast_1d, SEEDS).ravel().tolist()


def one_job_and_an_endless_one(dask):
    """A run that is under way, with work left."""

    def endless():
        import time

        time.sleep(3600)

    dask.add_worker()
    dask.add_worker()
    results = cluster.run_on_cluster(dask.address, [int, endless], check=int)
    assert next(results) == 0
    return results


@pytest.mark.parametrize(
    ("fault", "message"),
    [(WITHOUT_PACKAGE, "lacks a package.*scdesign"), (OTHER_CODE, "has other code")],
    ids=["no package", "other code"],
)
def test_an_unfit_worker_is_named_and_gets_no_work(dask, fault, message):
    unfit = dask.add_worker(fault)
    (address,) = dask.client.nthreads()
    with pytest.raises(RuntimeError, match=f"No worker .* can do the work.\n{address}.*{message}"):
        replicate()
    dask.add_worker()
    with pytest.warns(UserWarning, match=f"1 of the 2 Dask workers are left out.\n{address}"):
        assert replicate() == list(SEEDS)
    assert unfit.poll() is None


def test_a_notebooks_own_method_gives_the_same_errors_on_the_cluster(dask, monkeypatch):
    dask.add_worker()
    dask.add_worker()
    on_cluster = race_from_a_notebook()
    monkeypatch.delenv("SCDESIGN_SCHEDULER")
    monkeypatch.setenv("SCDESIGN_WORKERS", "1")
    assert on_cluster.equals(race_from_a_notebook())


def test_an_empty_cluster_is_named(dask):
    with pytest.raises(RuntimeError, match=f"{dask.address} has no worker"):
        replicate()


def test_the_run_stops_when_its_last_worker_dies(dask):
    results = one_job_and_an_endless_one(dask)
    for worker in dask.processes[1:]:
        worker.kill()
    with pytest.raises(RuntimeError, match="has lost every worker"):
        next(results)


def test_an_unfit_survivor_does_not_keep_the_run_waiting(dask):
    def die():
        import os

        os._exit(1)

    dask.add_worker(WITHOUT_PACKAGE)
    dask.add_worker()
    results = cluster.run_on_cluster(dask.address, [die], check=montecarlo.code_digest)
    with pytest.warns(UserWarning), pytest.raises(RuntimeError, match="has lost every worker"):
        next(results)


def test_the_run_stops_when_the_scheduler_dies(dask):
    results = one_job_and_an_endless_one(dask)
    dask.client.close()
    dask.scheduler.kill()
    with pytest.raises(RuntimeError, match=r"scheduler at .* has gone"):
        next(results)
    with pytest.raises(RuntimeError, match="No Dask scheduler answers"):
        replicate()


def test_the_flag_reports_a_worker_without_the_package(dask, project, capsys):  # noqa: F811
    cell = "import numpy, scdesign.paper.montecarlo as m; m.replicate(numpy.atleast_1d, [7]).item()"
    path = save(project / "notebooks/clustering.ipynb", "", cell)
    words = ["--only", "clustering", "--scheduler", dask.address, "--timeout", "120"]
    unfit = dask.add_worker(WITHOUT_PACKAGE)
    assert main(words) == 1
    assert "Install scdesign on it" in capsys.readouterr().err
    unfit.kill()
    assert eventually(lambda: not dask.client.nthreads())
    dask.add_worker()
    assert main(words) == 0
    assert nbformat.read(path, 4).cells[-1].outputs[-1].data["text/plain"] == "7"


def test_a_closed_connection_is_named_before_the_client_notices_it(dask, monkeypatch):
    def closed(*_):
        raise distributed.comm.CommClosedError

    monkeypatch.setattr(cluster, "_has_worker", closed)
    with pytest.raises(RuntimeError, match=r"scheduler at .* has gone"):
        replicate()


def test_a_job_that_times_out_is_reported(dask):
    def job():
        raise TimeoutError("The job's own.")

    dask.add_worker()
    with pytest.raises(TimeoutError, match="The job's own"):
        list(cluster.run_on_cluster(dask.address, [job], check=int))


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
