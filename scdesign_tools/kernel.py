"""Executing one notebook with papermill, in a kernel of this environment."""

import contextlib
import logging
import os
import re
import sys
import textwrap
import threading
from pathlib import Path
from typing import Any

import papermill
import psutil
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode

from scdesign.basics.environment import bars_hidden
from scdesign.basics.files import PACKAGE

from . import RunError
from .runs import checkout

COLOURS = re.compile(r"\x1b\[[0-9;]*m")
OUTPUT_SECONDS = 60  # for a finished cell's output to arrive, on a busy computer
THREAD_COUNTS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS")
# Failures are explained here, and a kernel that was called off is no failure.
logging.getLogger("papermill").addHandler(logging.NullHandler())
# Looking up an older ipykernel loads its debugger, which would print a warning about breakpoints.
os.environ.setdefault("PYDEVD_DISABLE_FILE_VALIDATION", "1")


def warm_up() -> None:
    """Fill the caches that would otherwise fill inside a notebook, and show in its output."""
    import matplotlib.font_manager  # noqa: F401

    from scdesign import solvers

    if not solvers.is_compiled():
        with contextlib.redirect_stderr(sys.stdout):  # its notice belongs with the progress
            solvers.warm_up()


def environment(scratch: Path, store: Path) -> dict[str, str]:
    """The variables for a kernel that writes its files to `scratch/figures`."""
    variables = os.environ | {
        "SCDESIGN_FIGURES": str(scratch / "figures"),
        "SCDESIGN_STORE": str(store),
        "SCDESIGN_PROGRESS": "0",
        # A user's own IPython profile or style of plots would change the saved outputs.
        "IPYTHONDIR": str(scratch / "ipython"),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "MATPLOTLIBRC": os.devnull,
    }
    for name in THREAD_COUNTS:  # idle threads would spin on a core that another notebook needs
        variables.setdefault(name, "1")
    for name in ("SCDESIGN_DATA", "SCDESIGN_STORE"):
        if variables.get(name):
            variables[name] = str(Path(variables[name]).expanduser().resolve())
    if checkout():
        paths = (str(PACKAGE.parent), variables.get("PYTHONPATH"))
        variables["PYTHONPATH"] = os.pathsep.join(filter(None, paths))
    return variables


def end_process(pid: int) -> None:
    """Kill a process and all that it has started, unless it has ended."""
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(pid)
        for member in [process, *process.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                member.kill()


class Kernels:
    """Executes notebooks, from any thread, until they are all called off."""

    def __init__(self, timeout: int) -> None:
        self.timeout = timeout
        self._called_off = threading.Event()
        self._managers: list[Any] = []

    def execute(
        self,
        notebook: NotebookNode,
        parameters: dict[str, Any],
        path: Path,
        variables: dict[str, str],
        log: Path,
    ) -> NotebookNode:
        """An executed copy of a notebook that will be saved under the name of `path`.

        It runs in that folder. The kernel's messages and a failure's traceback are added to `log`.
        """
        begun = []

        def begin(cell: NotebookNode, cell_index: int) -> None:
            if self._called_off.is_set():
                raise RunError("The run was called off.")
            begun.append(cell.source)

        log.parent.mkdir(parents=True, exist_ok=True)
        with log.open("ab", buffering=0) as file:
            try:
                executed = papermill.execute_notebook(
                    notebook,
                    None,
                    parameters,
                    progress_bar={"desc": log.stem, "leave": False, "disable": bars_hidden()},
                    execution_timeout=self.timeout,
                    iopub_timeout=OUTPUT_SECONDS,
                    kernel_manager_class=self._manager(cwd=path.parent, env=variables, stderr=file),
                    coalesce_streams=True,
                    on_cell_start=begin,
                )
                if len(begun) == len(executed.cells):
                    return executed
                problem = "It called sys.exit, so the cells after it did not run. Remove that call."
            except papermill.PapermillExecutionError as error:
                file.write(COLOURS.sub("", "\n".join(error.traceback)).encode())
                problem = f"{error.ename}: {error.evalue}\n\nThe traceback is at the end of {log}."
            except CellTimeoutError:
                problem = f"The cell took more than {self.timeout} s. Allow it more with --timeout."
            except (DeadKernelError, RuntimeError) as error:
                if not begun:
                    raise RunError(f"The kernel did not start ({error}). See {log}.") from None
                problem = f"The kernel died, perhaps for lack of memory. See {log}."
        opening = textwrap.indent("\n".join(begun[-1].splitlines()[:4]), "    ")
        raise RunError(
            f"{path.name} failed in cell {len(begun)}, which begins:\n\n{opening}\n\n{problem}"
        )

    def call_off(self) -> None:
        """Kill the kernels that are running, with their workers, and let no other begin."""
        self._called_off.set()
        for manager in self._managers:
            if manager.has_kernel:
                end_process(manager.provisioner.pid)

    def _manager(self, **launch: Any) -> type[AsyncKernelManager]:
        """papermill starts the kernel itself, and takes only a class that says how."""
        managers = self._managers

        class Manager(AsyncKernelManager):
            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                # With no folders to search, python3 can only mean the running interpreter.
                self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
                await super().start_kernel(**launch, **options)
                managers.append(self)

        return Manager
