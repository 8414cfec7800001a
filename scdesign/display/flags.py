"""Rewriting a finished message for the command line. Released notebooks import this.

The package itself words its advice where it is made, with `basics.advice`.
"""

import ast
import re
from collections.abc import Collection

from scdesign.basics.advice import LIST_FLAGS, as_flag

# The parameters that `design` or `analyse` has a flag for. Any other is set with -p.
FLAGS = (
    *("unit", "time", "outcome", "length", "max_treated", "expected_return"),
    *("start", "end", "spend"),
)

TEXT = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
VALUE = rf"{TEXT}|[\[({{](?:{TEXT}|[^'\"])*?[\])}}]+|-?\w+(?:\.\d+)?"
# Quoted text is matched too, so that a user's own words are passed over.
ARGUMENT = re.compile(rf"(?<![^\s(])(?:{TEXT}|(?P<name>[a-z_]+)=(?P<value>{VALUE})?)")
CONSTRAINTS = re.compile(r"Constraints\((never_treat=.*), (never_control=.*)\)")


def as_flags(message: str, flags: Collection[str] = FLAGS + LIST_FLAGS) -> str:
    """The message, with each `name=value` written as one of the `flags`, or else with -p.

    >>> as_flags("Set missing='fill_zero', or exclude=['El Paso', 7].")
    'Set -p missing fill_zero, or --exclude "El Paso" 7.'
    """

    def rewritten(found: re.Match[str]) -> str:
        name = found["name"]
        if not name:
            return found[0]
        value = (_value(found["value"]),) if found["value"] else ()
        return as_flag(name, value, flags)

    return ARGUMENT.sub(rewritten, CONSTRAINTS.sub(r"\1 \2", message))


def _value(text: str) -> object:
    try:
        return ast.literal_eval(text)
    except (SyntaxError, ValueError):
        return text
