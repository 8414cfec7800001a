"""Wording advice for its reader, who passes either Python arguments or command-line flags.

A message calls these functions where it is made, so a user's own text is never rewritten.
"""

import re
import shlex
from collections.abc import Collection
from typing import Any

from .environment import command_flags

# Each of these takes several values.
LIST_FLAGS = ("treated", "never_treat", "never_control", "exclude", "keep")


def setting(name: str, *value: Any) -> str:
    """How the reader gives an argument, with its value if there is one.

    That is `missing='fill_zero'` in Python, and `-p missing fill_zero` on the command line.
    """
    flags = command_flags()
    if flags is None:
        return f"{name}={value[0]!r}" if value else f"{name}="
    return as_flag(name, value, flags)


def either(in_python: str, *, on_command_line: str) -> str:
    """The one of two wordings that suits the reader."""
    return in_python if command_flags() is None else on_command_line


def unit_word() -> str:
    """What the reader calls a unit."""
    return either("unit", on_command_line="market")


def as_flag(name: str, value: tuple[Any, ...], flags: Collection[str]) -> str:
    """A parameter as its own flag, if it is among `flags`, or else with -p. `value` may be ()."""
    if name not in flags or (value and isinstance(value[0], dict)):
        return " ".join(["-p", name, *map(_quoted, value)])
    if name in LIST_FLAGS and value and isinstance(value[0], list):
        value = tuple(value[0])
    return " ".join(["--" + name.replace("_", "-"), *map(_quoted, value)])


def _quoted(value: object) -> str:
    """A word for any shell. Double quotes also work on Windows, so they come first."""
    word = str(value)
    if shlex.quote(word) == word or re.search(r'["$`!\\]', word):
        return shlex.quote(word)
    return f'"{word}"'
