"""Progress bars show in a terminal and in a notebook, and stay out of a log."""

import importlib
import io
import sys

import numpy as np
import pytest
from jupyter_client.manager import start_new_kernel

import scdesign as sc
from scdesign.paper.montecarlo import replicate
from scdesign.solvers import meter


class Terminal(io.StringIO):
    def isatty(self):
        return True


def search():
    outcomes = np.random.default_rng(0).normal(size=(80, 120))
    sc.find_design(sc.Panel(outcomes), time_limit=1)


def backtest():
    sc.backtest(sc.datasets.texas_housing(), trials=2, fit=40, blank=20, length=4, max_treated=1)


def simulation():
    replicate(np.atleast_1d, [1])


@pytest.fixture(autouse=True)
def eager_bars(tmp_path, monkeypatch):
    monkeypatch.setattr(meter, "QUIET_SECONDS", 0)
    monkeypatch.setattr(importlib.import_module("scdesign.workflow.backtest"), "QUIET_SECONDS", 0)
    monkeypatch.setenv("SCDESIGN_STORE", str(tmp_path))
    monkeypatch.delenv("SCDESIGN_PROGRESS", raising=False)
    monkeypatch.delenv("SCDESIGN_SCHEDULER", raising=False)


@pytest.mark.parametrize("work", [search, backtest, simulation])
@pytest.mark.parametrize(
    ("stream", "switch", "shown"),
    [(Terminal, "", True), (Terminal, "0", False), (io.StringIO, "", False)],
)
def test_only_a_terminal_gets_a_bar(monkeypatch, work, stream, switch, shown):
    monkeypatch.setenv("SCDESIGN_PROGRESS", switch)
    monkeypatch.setattr(sys, "stderr", stream())
    work()
    assert ("\r" in sys.stderr.getvalue()) is shown


def test_a_live_notebook_gets_a_bar(monkeypatch):
    monkeypatch.setenv("JUPYTER_PREFER_ENV_PATH", "1")
    manager, client = start_new_kernel()
    outputs = []
    try:
        client.execute_interactive(
            "import numpy, scdesign.paper.montecarlo as m; m.replicate(numpy.atleast_1d, [1])",
            output_hook=lambda message: outputs.append(message["content"]),
        )
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    assert "0/1" in "".join(output.get("text", "") for output in outputs)
    assert "stderr" not in [output.get("name") for output in outputs]  # which Jupyter shows in red
