"""R's random stream and its rounding, so that a seed gives the very numbers the authors had."""

import numpy as np
from scipy.special import ndtri

# R scrambles a seed by iterating s ← 69069 s + 1. Step k of that is POWERS[k] s + SUMS[k].
_POWERS = np.cumprod(np.full(675, 69069, dtype=np.uint32), dtype=np.uint32)
_SUMS = np.cumsum(np.r_[1, _POWERS[:-1]], dtype=np.uint32)


class RStream:
    """The stream that follows `set.seed(seed)` in R 3.6 and later.

    >>> RStream(1).uniform(3).round(6).tolist()
    [0.265509, 0.372124, 0.572853]
    """

    def __init__(self, seed: int) -> None:
        key = (_POWERS * np.uint32(seed % 2**32) + _SUMS)[51:]
        self._bits = np.random.MT19937(0)
        self._bits.state = {"bit_generator": "MT19937", "state": {"key": key, "pos": 624}}

    def uniform(self, *shape: int) -> np.ndarray:
        """Uniforms on (0, 1), filling the shape row by row."""
        return self._bits.random_raw(shape) * 2.3283064365386963e-10

    def normal(self, *shape: int) -> np.ndarray:
        """Standard normals, each by inversion from two uniforms."""
        pairs = self.uniform(*shape, 2)
        return ndtri((np.floor(2**27 * pairs[..., 0]) + pairs[..., 1]) / 2**27)

    def sample(self, size: int, count: int) -> list[int]:
        """`count` of the positions 0 to `size` − 1, without replacement, for sizes up to 2¹⁵."""
        left, drawn = list(range(size)), list[int]()
        while len(drawn) < count:
            bits = (len(left) - 1).bit_length()
            position = int(65536 * self.uniform(1)[0]) % 2**bits
            if position < len(left):
                drawn.append(left[position])
                left[position] = left[-1]
                left.pop()
        return drawn


def r_round(values: np.ndarray, digits: int) -> np.ndarray:
    """R 4's `round`: the neighbour that is nearer in floating point, and the even one on a tie.

    It differs from numpy's only at apparent ties, which sums of rounded weights often are.

    >>> r_round(np.array([0.15, 0.25, 0.35, 0.45, 0.65]), 1).tolist()
    [0.1, 0.2, 0.3, 0.4, 0.7]
    """
    scale = 10.0**digits
    below = np.floor(values * scale)
    down, up = below / scale, np.ceil(values * scale) / scale
    tie = (values - down == up - values) & (below % 2 == 0)
    return np.where((values - down < up - values) | tie, down, up)
