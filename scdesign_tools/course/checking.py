"""What `marking` loads into a student's kernel: the cell magic `%%checks`, and a cap on printing.

Checks get the student's function and nothing else of the notebook's, and leave nothing in it.
"""

import sys
from typing import Any

FURTHER = "\n# The further checks:\n"  # this line parts a cell's quick check from the hidden ones
MOST_PRINTED = 20_000  # characters from one cell


class FurtherCheckFailed(Exception):
    """The function passed its quick check, and failed on inputs that the student has not seen."""


def load_ipython_extension(shell: Any) -> None:
    """Add `%%checks FUNCTION...`. Once a function has passed, later cells cannot undo that."""
    passed = set()

    def checks(functions: str, source: str) -> None:
        if functions in passed:
            return
        quick, _, further = source.partition(FURTHER)
        names = {name: shell.ev(name) for name in functions.split()}
        exec(quick, names)
        try:
            exec(further, names)
        except Exception as error:
            raise FurtherCheckFailed from error
        passed.add(functions)

    shell.register_magic_function(checks, "cell")
    for stream in (sys.stdout, sys.stderr):
        _limit(stream, shell)


def _limit(stream: Any, shell: Any) -> None:
    """Drop what a cell prints beyond its share, so that a flood cannot hold up the grading."""
    write = stream.write
    room = MOST_PRINTED

    def write_some(text: str) -> int:
        nonlocal room
        if room > 0:
            write(text if len(text) < room else f"{text[:room]}\n… and more, which is left out.\n")
        room -= len(text)
        return len(text)

    def begin_cell(_: Any) -> None:
        nonlocal room
        room = MOST_PRINTED

    stream.write = write_some
    shell.events.register("pre_run_cell", begin_cell)
