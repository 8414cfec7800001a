"""A short name for a saved design, which is the same on every processor."""

import hashlib
import json
import math
import os
from pathlib import Path
from typing import Any

from .storage import read

WEIGHT_STEP = 1e-4  # processors differ in a weight's twelfth decimal, and no reader in its fifth
# Tidy weights, such as 1/32, fall just between two steps. This moves the boundaries away from them.
BOUNDARY_SHIFT = math.pi / 10
DIGEST_LENGTH = 8  # hexadecimal digits: a folder holds few designs


def design_digest(path: str | os.PathLike[str]) -> str:
    """A digest of what a saved design was made from, and of its weights to four decimals."""
    read(path)  # refuses a file that is damaged, or is no design
    content = json.loads(Path(path).read_bytes())
    essence = {
        "settings": content["settings"],
        "draw": content.get("draw"),
        "periods": [[period["label"], period["role"]] for period in content["periods"]],
        "units": [
            unit | {"population_weight": _steps(unit["population_weight"])}
            for unit in content["units"]
        ],
        "treated": _side(content["treated"]),
        "control": _side(content["control"]),
    }
    text = json.dumps(essence, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:DIGEST_LENGTH]


def _side(weights: list[list[Any]]) -> list[list[Any]]:
    return [[label, _steps(weight)] for label, weight in weights if _steps(weight)]


def _steps(weight: float) -> int:
    return math.floor(weight / WEIGHT_STEP + BOUNDARY_SHIFT)
