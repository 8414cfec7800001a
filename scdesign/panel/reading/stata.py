"""A Stata file as a DataFrame, with its value labels where they name something."""

import io

import pandas as pd

from scdesign.basics.checks import warn
from scdesign.basics.labels import listing

from .common import as_text
from .dates import is_date
from .layout import Layout


def read_stata(data: bytes, path: str, layout: Layout) -> pd.DataFrame:
    """Units go by their labels, and periods too if those are dates. Numbers stay numbers."""
    try:
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    except Exception as error:  # a cut file fails in many ways
        raise ValueError(f"{path} is a damaged Stata file ({error}). Save it again.") from error
    for name, place in layout.positions(frame.columns).items():
        column = frame.columns[place]
        labelled = _labelled(data, column, frame[column])
        if name == layout.unit or (name == layout.time and _are_dates(labelled)):
            frame[column] = labelled
        elif name == layout.outcome and (words := _words(labelled)):
            warn(
                f"Some values of {column!r} have labels: {listing(words)}. Their numbers are "
                "used. If a label stands for a missing value, recode it in Stata."
            )
    return frame


def _labelled(data: bytes, column: str, codes: pd.Series) -> pd.Series:
    """A column with its labels in place of its codes, where it has any."""
    try:
        return pd.read_stata(io.BytesIO(data), columns=[column])[column]
    except ValueError:
        warn(f"Some values of {column!r} share a label, so all go by their numbers.")
        return codes


def _words(labelled: pd.Series) -> list[str]:
    if not isinstance(labelled.dtype, pd.CategoricalDtype):
        return []
    return [label for label in labelled.cat.categories if isinstance(label, str)]


def _are_dates(labelled: pd.Series) -> bool:
    """Whether all labels are years or dates. Under any others, the codes give the order."""
    texts = [as_text(label) for label in labelled.dropna().unique()]
    return all(text.isdecimal() or is_date(text) for text in texts)
