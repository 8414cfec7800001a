"""Replications give the same results however they are run, and stored ones are safe to reuse."""

import threading
import time

import numpy as np
import pytest

from scdesign.paper import montecarlo
from scdesign.paper.designs import design_weights
from scdesign.paper.models import Settings
from scdesign.paper.montecarlo import replicate
from tests.conftest import starts_dask

SETTINGS = {"model": "linear", "settings": Settings(units=6)}


@pytest.fixture(autouse=True)
def store(tmp_path, monkeypatch):
    monkeypatch.setenv("SCDESIGN_STORE", str(tmp_path))
    monkeypatch.setenv("SCDESIGN_WORKERS", "1")
    monkeypatch.delenv("SCDESIGN_SCHEDULER", raising=False)
    monkeypatch.setattr(montecarlo, "BATCH", 2)
    return tmp_path


@pytest.fixture
def task():
    def square(seed, shift=0):
        if seed == square.fails_at:
            raise KeyboardInterrupt
        square.calls.append(seed)
        return np.array([seed**2 + shift])

    square.calls, square.fails_at = [], None
    square.__module__ = "scdesign.paper"  # only the package's own results are stored
    return square


def test_an_interrupted_run_resumes(task):
    task.fails_at = 5
    with pytest.raises(KeyboardInterrupt):
        replicate(task, range(8))
    task.calls, task.fails_at = [], None
    assert replicate(task, range(8)).ravel().tolist() == [seed**2 for seed in range(8)]
    assert task.calls == [4, 5, 6, 7]


def test_other_settings_or_other_code_compute_afresh(task, monkeypatch):
    replicate(task, [3])
    assert replicate(task, [3], shift=1).item() == 10
    monkeypatch.setattr(montecarlo, "code_digest", lambda: "edited")
    replicate(task, [3])
    assert task.calls == [3, 3, 3]


def test_a_users_edited_function_is_computed_afresh(store):
    for power in (2, 3):
        assert replicate(lambda seed: np.array([seed**power]), [3]).item() == 3**power  # noqa: B023
    assert not list(store.iterdir())


def test_the_digest_follows_the_source(tmp_path, monkeypatch):
    monkeypatch.setattr(montecarlo, "PACKAGE", tmp_path)
    (tmp_path / "solvers").mkdir()
    digests = set()
    for source in ("x = 1", "x = 2"):
        (tmp_path / "solvers" / "kernel.py").write_text(source)
        digests.add(montecarlo.code_digest.__wrapped__())
    assert len(digests) == 2


@pytest.mark.parametrize("damage", [lambda b: b"", lambda b: b[:-20], lambda b: b[:-9] + bytes(9)])
def test_a_damaged_result_is_recomputed(task, store, damage):
    replicate(task, [3])
    (path,) = store.rglob("output.pkl")
    path.write_bytes(damage(path.read_bytes()))
    assert replicate(task, [3]).item() == 9 and task.calls == [3, 3]


def serial(seeds):
    return np.array([design_weights(seed, **SETTINGS) for seed in seeds])


def test_two_processes_give_what_one_does(monkeypatch):
    monkeypatch.setenv("SCDESIGN_WORKERS", "2")
    assert np.array_equal(replicate(design_weights, range(9), **SETTINGS), serial(range(9)))


@pytest.mark.slow
@starts_dask
def test_a_cluster_that_loses_a_worker_midway(store, monkeypatch):
    distributed = pytest.importorskip("distributed")
    seeds, stored_at_the_loss = range(300), []
    expected = serial(seeds)
    layout = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with distributed.LocalCluster(dashboard_address="127.0.0.1:0", **layout) as cluster:
        monkeypatch.setenv("SCDESIGN_SCHEDULER", cluster.scheduler_address)

        def lose_a_worker():
            for _ in range(6000):
                if any(store.glob("**/output.pkl")):
                    break
                time.sleep(0.02)
            nanny = cluster.workers[0]
            nanny.auto_restart = False
            nanny.process.process._process.kill()
            stored_at_the_loss.append(len(list(store.glob("**/output.pkl"))))

        saboteur = threading.Thread(target=lose_a_worker)
        saboteur.start()
        results = replicate(design_weights, seeds, **SETTINGS)
        saboteur.join()
    assert 0 < stored_at_the_loss[0] < len(seeds) // 2
    assert np.array_equal(results, expected)
