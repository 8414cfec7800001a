"""`scdesign` and `python -m scdesign`: the command line, where the notebook tools are installed."""

import sys
from importlib.util import find_spec

NOTEBOOK_TOOLS = ("ipykernel", "latex2mathml", "nbconvert", "papermill", "psutil")


def main() -> int:
    """Carry out the command line, and return its exit status."""
    if not all(map(find_spec, NOTEBOOK_TOOLS)):
        sys.exit(
            "Running the notebooks needs the `notebooks` extra. Install it from a copy of the "
            'project:\n    pip install ".[notebooks]"\n'
            "or add [notebooks] to the wheel or git URL that you installed from."
        )
    # jsonschema would spend seconds loading this optional checker of web addresses, which no
    # notebook needs. It does without where the import fails.
    sys.modules.setdefault("rfc3987_syntax", None)  # type: ignore[arg-type]
    from scdesign_tools import commands

    return commands.main()


if __name__ == "__main__":
    sys.exit(main())
