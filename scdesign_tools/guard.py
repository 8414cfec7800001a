"""Ending a process and all that it started, even when the runner is killed outright.

A killed runner can do nothing, so a guard waits in a process of its own. It reads from a pipe that
only the runner holds, and the system closes that pipe however the runner ends. The guard runs this
file as a script, and so starts without loading the package.
"""

import contextlib
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

LOOK_SECONDS = 0.5  # a worker must be seen while its parent lives, but a look has its cost
GRACE_SECONDS = 3  # for a process to leave when asked, before it is killed


@contextlib.contextmanager
def guarded(pid: int) -> Iterator[None]:
    """End process `pid` and its descendants when this block ends, or when this process does."""
    command = [sys.executable, "-P", __file__, str(pid)]
    # In its own session, it outlives a signal to the runner's whole group.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True):
        yield


def call(command: list[str], folder: Path, variables: dict[str, str] | None = None) -> int:
    """Run a command in `folder` under guard, and return its exit status."""
    with subprocess.Popen(command, cwd=folder, env=variables) as process, guarded(process.pid):
        return process.wait()


def _stand_guard(pid: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Windows sends Ctrl-C to the whole console
    pipe = threading.Thread(target=sys.stdin.buffer.read, daemon=True)
    pipe.start()
    family = [psutil.Process(pid)]
    while pipe.is_alive():
        family = _with_descendants(family)
        pipe.join(LOOK_SECONDS)
    # Asking comes first: joblib's trackers outlast that, free the shared memory, and then leave.
    family = _with_descendants(family)
    for process in family:
        with contextlib.suppress(psutil.Error):
            process.terminate()
    deadline = time.monotonic() + GRACE_SECONDS
    while any(map(_is_alive, family)) and time.monotonic() < deadline:
        time.sleep(LOOK_SECONDS / 10)
    for process in filter(_is_alive, _with_descendants(family)):
        with contextlib.suppress(psutil.Error):
            process.kill()


def _is_alive(process: psutil.Process) -> bool:
    with contextlib.suppress(psutil.Error):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


def _with_descendants(processes: list[psutil.Process]) -> list[psutil.Process]:
    """Those of `processes` that still run, and all that they have started."""
    family: list[psutil.Process] = []
    for process in processes:
        if process not in family and process.is_running():
            with contextlib.suppress(psutil.Error):
                family += [process, *process.children(recursive=True)]
    return family


if __name__ == "__main__":
    with contextlib.suppress(psutil.NoSuchProcess):  # it ended before the guard began
        _stand_guard(int(sys.argv[1]))
