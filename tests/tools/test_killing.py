"""When a run is told to end, its kernels and their workers end too."""

import contextlib
import os
import signal

import psutil
import pytest

from tests.tools.tiny import SETUP, contents, runner, save
from tests.waiting import eventually

pytestmark = pytest.mark.slow

BUSY_WORKERS = """
import joblib, time

def work(mark):
    mark.touch()
    time.sleep(3600)

marks = [pathlib.Path(os.environ["MARKS"], name) for name in "ab"]
joblib.Parallel(2)(map(joblib.delayed(work), marks))
"""


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.skipif(os.name == "nt", reason="Windows has no signals to send")
@pytest.mark.parametrize("send", ["kill", "killpg"])
def test_a_terminated_run_leaves_no_process(project, tmp_path, send):
    save(project / "notebooks/clustering.ipynb", "", SETUP + BUSY_WORKERS)
    before = contents(project)
    variables = os.environ | {"MARKS": str(tmp_path), "TMPDIR": str(tmp_path)}
    run = psutil.Popen(runner("--only", "clustering"), env=variables, start_new_session=True)
    family = [run]
    try:
        assert eventually(lambda: (tmp_path / "a").exists() and (tmp_path / "b").exists())
        family += run.children(recursive=True)
        getattr(os, send)(run.pid, signal.SIGTERM)
        assert eventually(lambda: not any(map(alive, family)))
    finally:
        for process in family:
            with contextlib.suppress(psutil.NoSuchProcess):
                process.kill()
    assert contents(project) == before
    assert run.wait() == 128 + signal.SIGTERM
    assert not list(tmp_path.glob("scdesign-*"))
