"""Runs of consecutive periods."""

import numpy as np


def run_lengths(flags: np.ndarray) -> np.ndarray:
    """In each row, for how many periods in a row the flag has been set."""
    counts = flags.cumsum(axis=1)
    return counts - np.maximum.accumulate(np.where(flags, 0, counts), axis=1)
