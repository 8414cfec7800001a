"""Executing one notebook in a kernel of this environment."""

import asyncio
import logging
import os
import re
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr
from pathlib import Path
from typing import Any, BinaryIO

import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import CellTimeoutError, DeadKernelError
from nbformat import NotebookNode
from tqdm import tqdm

from scdesign.basics.environment import bars_hidden
from scdesign.basics.files import PACKAGE

from . import BadInput, RunError
from .guard import guarded
from .runs import checkout

COLOURS = re.compile(r"\x1b\[[0-9;]*m")
TICK_SECONDS = 0.25
OUTPUT_SECONDS = 60  # for a finished cell's output to arrive, on a busy computer
# The errors whose own words tell a user what to do.
REFUSALS = {
    *("ValueError", "Infeasible", "TooLarge", "UnknownName", "UnclearData"),
    *("OSError", "PermissionError"),
    *("FileNotFoundError", "FileExistsError", "IsADirectoryError", "NotADirectoryError"),
}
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
        with redirect_stderr(sys.stdout):  # its notice belongs with the runner's progress
            solvers.warm_up()


def environment(scratch: Path, store: Path, designs: Path) -> dict[str, str]:
    """The variables for a kernel that writes its exhibits to `scratch/figures`."""
    variables = os.environ | {
        "SCDESIGN_FIGURES": str(scratch / "figures"),
        "SCDESIGN_STORE": str(store),
        "SCDESIGN_DESIGNS": str(designs),
        "SCDESIGN_PROGRESS": "0",
        # A user's own IPython profile or plotting backend would change the saved outputs.
        "IPYTHONDIR": str(scratch / "ipython"),
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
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


def execute(
    notebook: NotebookNode,
    path: Path,
    variables: dict[str, str],
    timeout: int,
    log: Path,
    called_off: threading.Event,
) -> None:
    """Fill in the outputs of `notebook`, which came from `path`.

    The kernel's own messages are added to `log`, and so is the traceback of a failure. Setting
    `called_off` kills the kernel and its workers, and they never outlive this process.
    """
    log.parent.mkdir(parents=True, exist_ok=True)
    with (
        log.open("ab", buffering=0) as file,  # another run may be writing to it too
        _Kernel(path.parent, variables, file) as kernel,
        _bar(log.stem, len(notebook.cells)) as bar,
    ):

        def tick() -> None:
            bar.refresh()  # so that its clock keeps going during a long cell
            if called_off.is_set():
                kernel.kill()

        file.write(f"\n== {time.asctime()}, process {os.getpid()}\n".encode())
        try:
            with _ticking(tick):
                executed = kernel.run(notebook, timeout, on_cell=bar.reach)
        except papermill.PapermillExecutionError as error:
            file.write(COLOURS.sub("", "\n".join(error.traceback)).encode())
            problem = f"{error.ename}: {error.evalue}\n\nThe full traceback is at the end of {log}."
            message = _failure(notebook, path, bar.cell, problem)
            if error.ename in REFUSALS:
                raise BadInput(message, advice=error.evalue) from None
            raise RunError(message) from None
        except (CellTimeoutError, DeadKernelError, _EarlyExit) as error:
            problem = _why_it_stopped(error, timeout, log)
            raise RunError(_failure(notebook, path, bar.cell, problem)) from None

    for cell, done in zip(notebook.cells, executed.cells, strict=True):
        if cell.cell_type == "code":
            cell.update(outputs=done.outputs, execution_count=done.execution_count)


def _failure(notebook: NotebookNode, path: Path, cell: int, problem: str) -> str:
    opening = "\n".join(notebook.cells[cell].source.splitlines()[:4])
    return (
        f"{path.name} failed in cell {cell + 1}, which begins:\n\n"
        f"{textwrap.indent(opening, '    ')}\n\n{problem}"
    )


def _why_it_stopped(error: Exception, timeout: int, log: Path) -> str:
    if isinstance(error, _EarlyExit):
        return "It called sys.exit, so the cells after it did not run. Remove that call."
    if isinstance(error, DeadKernelError):
        return f"The kernel died, perhaps for lack of memory. Its last words are in {log}."
    if "IOPub" in str(error):
        return "The cell finished, but its output never arrived. Run this again."
    return f"The cell ran for more than {timeout} s. Allow it more with --timeout."


class _EarlyExit(Exception):
    """A cell ended the notebook with sys.exit(0), which papermill takes for success."""


class _Kernel(ExitStack):
    """A kernel of this interpreter. Leaving the `with` block ends it and all that it started."""

    def __init__(self, folder: Path, variables: dict[str, str], log: BinaryIO) -> None:
        super().__init__()
        self.launch_options = {"cwd": str(folder), "env": variables, "stderr": log}
        self.process: Any = None  # known once the kernel has started

    def run(
        self, notebook: NotebookNode, timeout: int, on_cell: Callable[[int], None]
    ) -> NotebookNode:
        """An executed copy of the notebook. `on_cell` gets each cell's position as it begins."""
        executed = papermill.execute_notebook(
            notebook,
            None,
            kernel_name="python3",
            language="python",
            progress_bar=False,
            execution_timeout=timeout,
            iopub_timeout=OUTPUT_SECONDS,
            kernel_manager_class=self._manager_class(),
            coalesce_streams=True,
            on_cell_start=lambda cell, cell_index: on_cell(cell_index),
        )
        outputs = [output for cell in executed.cells for output in cell.get("outputs", ())]
        if any(output.get("ename") == "SystemExit" for output in outputs):
            raise _EarlyExit
        return executed

    def kill(self) -> None:
        """Kill the kernel, from any thread. Before it has started, this does nothing."""
        if process := self.process:
            self.process = None
            asyncio.run(process.kill())

    def _manager_class(self) -> type[AsyncKernelManager]:
        """papermill starts the kernel itself, and takes only a class that says how."""
        kernel = self

        class Manager(AsyncKernelManager):
            def __init__(self, **options: Any) -> None:
                # With no folders to search, python3 can only mean the running interpreter.
                super().__init__(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]), **options)

            async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
                await super().start_kernel(**kernel.launch_options, **options)
                process: Any = self.provisioner
                kernel.enter_context(guarded(process.pid))
                kernel.process = process

        return Manager


# --- Showing progress ---


class _Bar(tqdm):
    cell = 0

    def reach(self, cell: int) -> None:
        self.cell = self.n = cell


def _bar(name: str, cells: int) -> _Bar:
    """A progress bar, in a terminal only."""
    layout = "      cell {n:2}/{total} |{bar:30}| {elapsed} {desc}"
    return _Bar(desc=name, total=cells, bar_format=layout, leave=False, disable=bars_hidden())


@contextmanager
def _ticking(tick: Callable[[], None]) -> Iterator[None]:
    """Call `tick` again and again in another thread."""
    finished = threading.Event()

    def repeat() -> None:
        while not finished.wait(TICK_SECONDS):
            tick()

    clock = threading.Thread(target=repeat, daemon=True)
    clock.start()
    try:
        yield
    finally:
        finished.set()
        clock.join()
