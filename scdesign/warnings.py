"""The kinds of warning that the package gives. All are subclasses of `UserWarning`.

Examples
--------
Silence one kind, and leave the others on:

>>> import warnings
>>> import scdesign as sc
>>> with warnings.catch_warnings(action="ignore", category=sc.warnings.OverfittingWarning):
...     design = sc.find_design(sc.datasets.california_prop99(), max_treated=2)
"""


class ScdesignWarning(UserWarning):
    """Any warning of this package."""


class ReadingWarning(ScdesignWarning):
    """`read_panel` left something out, filled something in, or made a guess that needs checking."""


class RevisedHistoryWarning(ScdesignWarning):
    """The history differs from the one that the design was made on."""


class OverfittingWarning(ScdesignWarning):
    """There are more units than predictors, so a close fit may be luck."""


class PoorFitWarning(ScdesignWarning):
    """The design's two sides were far apart, which the paper's gap takes for an effect."""


class ShortlistWarning(ScdesignWarning):
    """A drawn design's shortlist gains little over a plain draw, or gives a weak test."""


class DependenceWarning(ScdesignWarning):
    """The blank gaps drift or persist, which the paper's test assumes that they do not."""


class CannotRejectWarning(ScdesignWarning):
    """There are too few periods or reference designs for the test ever to reject."""


class ReplicationWarning(ScdesignWarning):
    """In a backtest or a Monte Carlo, a method warned or stopped, or something was left out."""
