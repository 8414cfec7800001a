"""The paper's interval for each period's effect, from the size of the blank gaps."""

import math

import numpy as np

# (1 − α) n may be a whole number but for rounding, which must not carry it up to the next.
ROUNDING = 1e-9


def half_width(blank_gaps: np.ndarray, alpha: float) -> float:
    """The q̂ of the interval τ̂ₜ ± q̂ (the paper's Section 3).

    It is the 1 − α quantile of the n absolute blank gaps: the ⌈(1 − α) n⌉-th smallest.
    """
    if len(blank_gaps) == 0:
        return np.nan
    rank = max(1, math.ceil((1 - alpha) * len(blank_gaps) - ROUNDING))
    return float(np.sort(np.abs(blank_gaps))[rank - 1])


def too_few(blanks: int, alpha: float) -> bool:
    """Whether even the largest blank gap gives too short an interval."""
    return 0 < blanks < (1 - alpha) * (blanks + 1) - ROUNDING


def caveats(blanks: int, alpha: float) -> list[str]:
    """A note, if the blank periods are too few for the level."""
    if not too_few(blanks, alpha):
        return []
    return [
        f"With {blanks} blank period(s), even the widest interval holds one more gap like theirs "
        f"only {blanks / (blanks + 1):.0%} of the time, whatever alpha is."
    ]
