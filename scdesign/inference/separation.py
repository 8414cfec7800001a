"""Signs that a design's two sides are far apart, so that their gap is no estimate of an effect."""

import math

import numpy as np

from scdesign.display.text import readable

from .effects import root_mean_square

LEAST_GAPS = 3  # fewer cannot tell a standing gap from noise
# A mean gap of this many standard deviations is most of what the estimate would show.
STANDING = 1.5
NEGLIGIBLE = 0.01  # but not if it is under this share of the usual distance between units
# A gap that wanders is as bad if it is this share of that distance, and this many times its noise.
WIDE = 0.5
LASTING = 3


def doubts(gaps: np.ndarray, spread: np.ndarray, aimed: bool = False) -> list[str]:
    """A warning, from the history's gaps and the units' `spread` in each of its periods.

    Controls that are `aimed` at fixed treated units can be brought no nearer.
    """
    if len(gaps) < LEAST_GAPS:
        return []
    between_units = root_mean_square(spread)
    usual = root_mean_square(gaps)
    mean = gaps.sum() / len(gaps)
    noise = root_mean_square(gaps[1:] - gaps[:-1]) / math.sqrt(2)
    if abs(mean) > max(STANDING * root_mean_square(gaps - mean), NEGLIGIBLE * between_units):
        finding = f"averages {readable(mean)}"
    elif usual > max(WIDE * between_units, LASTING * noise):
        finding = f"is usually about {readable(usual)} in size"
    else:
        return []
    remedy = "Estimate with estimator='forecast', which allows for it."
    if not aimed:
        remedy += (
            " Or bring the sides together: with find_controls if the treated units are settled, "
            "or with another objective, such as WeaklyTargeted."
        )
    return [
        f"The design's two sides are far apart: before any treatment, their gap {finding} a "
        f"period, and the gap estimator would count that as an effect. {remedy}"
    ]
