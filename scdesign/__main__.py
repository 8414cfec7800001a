"""`python -m scdesign`: the runner, where the notebook tools are installed."""

import sys
from importlib.util import find_spec

if __name__ == "__main__":
    if not all(map(find_spec, ("ipykernel", "latex2mathml", "nbconvert", "papermill"))):
        sys.exit(
            "Running the notebooks needs the `notebooks` extra. Install it from a copy of the "
            'project:\n    pip install ".[notebooks]"\n'
            "or add [notebooks] to the wheel or git URL that you installed from."
        )
    from .runner.cli import main

    sys.exit(main())
