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


class UnusualOutcomeWarning(ScdesignWarning):
    """A unit has closed, or has jumped far outside its usual range."""


class RevisedHistoryWarning(ScdesignWarning):
    """The history differs from the one that the design was made on."""


class NewUnitWarning(ScdesignWarning):
    """The data have units that the design was not made with."""


class UnfinishedPeriodWarning(ScdesignWarning):
    """The last period is unusually low in most units, so it may not be over."""


class PartlyTreatedWarning(ScdesignWarning):
    """The treatment began or ended inside a period."""


class FalseLiftWarning(ScdesignWarning):
    """Units that were chosen by hand show an effect in their history, where there was none."""


class OverfittingWarning(ScdesignWarning):
    """There are more units than predictors, so a close fit may be luck."""


class PoorFitWarning(ScdesignWarning):
    """The design's two sides were far apart before any treatment."""


class ShortlistWarning(ScdesignWarning):
    """A drawn design's shortlist gains little over a plain draw, or gives a weak test."""


class DependenceWarning(ScdesignWarning):
    """The blank gaps drift or persist, which the paper's test assumes that they do not."""


class CannotRejectWarning(ScdesignWarning):
    """There are too few periods or reference designs for the test ever to reject."""


class UnplannedLengthWarning(ScdesignWarning):
    """A drawn design is analysed over more or fewer periods than it was drawn for."""


class OutdatedForecastWarning(ScdesignWarning):
    """A saved design keeps an earlier version of the forecast, and the current one disagrees."""


class ReplicationWarning(ScdesignWarning):
    """In a backtest or a Monte Carlo, a method warned, or trials or workers were left out."""
