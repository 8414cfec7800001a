"""The commands `design` and `analyse`, for an experiment of the user's own.

`planning.design` and `analysis.analyse` do the work, and `flags` is their command line.
"""

from .flags import main

__all__ = ["main"]
