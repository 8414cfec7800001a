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


def caveats(blanks: int, alpha: float) -> list[str]:
    """A note, if even the largest blank gap gives too short an interval."""
    needed = (1 - alpha) * (blanks + 1) - ROUNDING
    if blanks == 0 or blanks >= needed:
        return []
    return [
        f"With {blanks} blank period(s), a period's interval cannot cover more than "
        f"{blanks / (blanks + 1):.0%} of the time, whatever alpha is."
    ]
