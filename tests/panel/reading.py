"""What the reader's tests share."""

import warnings

from scdesign import read_panel
from scdesign.warnings import ReadingWarning


def read_with_warnings(source, **options):
    """The outcomes, and all the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcomes = read_panel(source, **options).outcomes
    assert all(issubclass(warning.category, ReadingWarning) for warning in caught)
    return outcomes, "\n".join(str(warning.message) for warning in caught)


def rows_of(outcomes):
    return {unit: row.tolist() for unit, row in outcomes.iterrows()}


def periods_of(outcomes):
    return [str(period).removesuffix(" 00:00:00") for period in outcomes.columns]
