"""R's random stream and its rounding, so that a seed gives the very numbers the authors had."""

import math
import random

import numpy as np
from scipy.special import ndtri

# R scrambles a seed by iterating s ← 69069 s + 1. Step k of that is POWERS[k] s + SUMS[k].
STATE_WORDS = 624
_DISCARDED = 51  # steps that come before the state
_POWERS = np.cumprod(np.full(_DISCARDED + STATE_WORDS, 69069, dtype=np.uint32), dtype=np.uint32)
_SUMS = np.cumsum(np.r_[1, _POWERS[:-1]], dtype=np.uint32)
WORD_TO_UNIFORM = 2.3283064365386963e-10  # 2⁻³², to the digits that R has
_COARSE_STEPS = 2**27  # of a normal's first uniform. The second fills in between them.


def seeded_state(seed: int) -> np.ndarray:
    """The 624 words of the Mersenne Twister after `set.seed(seed)`."""
    return (_POWERS * np.uint32(seed % 2**32) + _SUMS)[_DISCARDED:]


class RStream:
    """The stream that follows `set.seed(seed)` in R 3.6 and later.

    Parameters
    ----------
    seed : int
        The seed, as R would be given it.

    Examples
    --------
    >>> RStream(1).uniform(3).round(6).tolist()
    [0.265509, 0.372124, 0.572853]
    """

    def __init__(self, seed: int) -> None:
        key = seeded_state(seed)
        # Python's generator is R's Mersenne Twister too, and is far quicker to set than numpy's.
        # Its state is a version number, the words and a position, and any spare normal.
        self._twister = random.Random(0)
        self._twister.setstate((random.Random.VERSION, (*key.tolist(), STATE_WORDS), None))

    def uniform(self, *shape: int) -> np.ndarray:
        """Draw uniforms on (0, 1), as R's `runif` does.

        Parameters
        ----------
        *shape : int
            The size of each axis. The array is filled row by row.

        Returns
        -------
        numpy.ndarray
            The draws.

        Examples
        --------
        >>> RStream(1).uniform(2, 1).round(3).tolist()
        [[0.266], [0.372]]
        """
        words = np.frombuffer(self._twister.randbytes(4 * math.prod(shape)), dtype="<u4")
        return words.reshape(shape) * WORD_TO_UNIFORM

    def normal(self, *shape: int) -> np.ndarray:
        """Draw standard normals, each by inversion from two uniforms, as R's `rnorm` does.

        Parameters
        ----------
        *shape : int
            The size of each axis. The array is filled row by row.

        Returns
        -------
        numpy.ndarray
            The draws.

        Examples
        --------
        >>> RStream(1).normal(2).round(3).tolist()
        [-0.626, 0.184]
        """
        pairs = self.uniform(*shape, 2)
        coarse = np.floor(_COARSE_STEPS * pairs[..., 0])
        return ndtri((coarse + pairs[..., 1]) / _COARSE_STEPS)

    def sample(self, size: int, count: int) -> list[int]:
        """Draw positions without replacement, as R's `sample` does.

        Parameters
        ----------
        size : int
            How many positions there are to draw from, up to 2¹⁵.
        count : int
            How many to draw.

        Returns
        -------
        list of int
            The positions, counted from 0, in the order drawn.

        Examples
        --------
        >>> RStream(7).sample(45, 5)
        [41, 18, 30, 27, 38]
        """
        left = list(range(size))
        drawn: list[int] = []
        while len(drawn) < count:
            bits = (len(left) - 1).bit_length()
            sixteen_bits = self._twister.getrandbits(16)  # the top half of a uniform's word
            position = sixteen_bits % 2**bits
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
    down = below / scale
    up = np.ceil(values * scale) / scale
    nearer_down = values - down < up - values
    tie_to_even = (values - down == up - values) & (below % 2 == 0)
    return np.where(nearer_down | tie_to_even, down, up)
