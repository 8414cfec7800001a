"""The cell magic `%%checks`, which `marking` loads into a student's kernel.

Checks get the student's function and nothing else of the notebook's, and leave nothing in it.
"""

from typing import Any


def load_ipython_extension(shell: Any) -> None:
    """Add `%%checks FUNCTION...`. Once a function has passed, later cells cannot undo that."""
    passed = set()

    def checks(functions: str, source: str) -> None:
        if functions in passed:
            return
        exec(source, {name: shell.ev(name) for name in functions.split()})
        passed.add(functions)

    shell.register_magic_function(checks, "cell")
