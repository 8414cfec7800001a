import gc

import pytest

from scdesign import datasets
from scdesign.basics import files
from scdesign_tools import kernel


@pytest.fixture
def project(tmp_path, monkeypatch):
    """An empty checkout, on a computer that cannot get the files that are downloaded."""

    def absent():
        raise datasets.DataUnavailable("Get Walmart.csv and put it in data.")

    root = tmp_path.resolve() / "a project"
    (root / "figures").mkdir(parents=True)
    monkeypatch.setattr(files, "PACKAGE", root / "scdesign")
    monkeypatch.setattr(kernel, "warm_up", lambda: None)
    for name in ("walmart", "ebay"):
        monkeypatch.setattr(datasets, name, absent)
    for name in (
        "CI",
        "SCDESIGN_STORE",
        "SCDESIGN_WORKERS",
        "SCDESIGN_OFFLINE",
        "SCDESIGN_SCHEDULER",
    ):
        monkeypatch.setenv(name, "")
    monkeypatch.chdir(tmp_path)
    yield root
    # Jupyter leaves an event loop open in each thread. Its warning must not fall into a later test.
    gc.collect()
