"""Example panels. The project's `data/README.md` gives the source and terms of each."""

import hashlib
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from scdesign.basics.files import cache_folder, data_folder
from scdesign.panel.panel import Panel
from scdesign.panel.reading import read_panel
from scdesign.warnings import ReadingWarning

from .basics.environment import offline

__all__ = ["DataUnavailable", "california_prop99", "flight_delays", "texas_housing", "walmart"]

_NAME = "Walmart.csv"
_URL = (
    "https://raw.githubusercontent.com/jinglongzhao2/SCDesign/"
    "cb0ba87a11d2f4c423af2a7b296b89cf4d16c87e/3.%20Figure%202-3%2C%20OA1-4%2C%20Table%201/"
    "Walmart.csv"
)
_FILE_SHA256 = "0846b6941217dd938ceba6ae04650ccbbd01f4877a5f88bfa4dbecda54806c8f"
_VALUES_SHA256 = "6d0f76f3d7c5a8032d6594346e2acd7c53559901d21afa95ac2d81b6d8aedaa6"
_TIMEOUT_SECONDS = 4  # a computer with no network should not keep its user waiting


class DataUnavailable(FileNotFoundError):
    """A data set is not on this computer and could not be downloaded.

    Examples
    --------
    >>> try:  # doctest: +SKIP
    ...     panel = walmart()
    ... except DataUnavailable:
    ...     panel = texas_housing()
    """


def texas_housing() -> Panel:
    """Monthly home sales in 34 Texas cities. It ships with the package.

    Returns
    -------
    Panel
        Cities by months.

    Examples
    --------
    >>> texas_housing()
    Panel of 34 units over 139 periods (2004-01-01 to 2015-07-01)
    """
    path = data_folder() / "texas_housing.csv"
    return read_panel(path, unit="city", time="month", outcome="sales")


def california_prop99() -> Panel:
    """Packs of cigarettes sold for each person in 39 US states, by year. It ships with the package.

    California's Proposition 99 took effect in 1989. The panel is that of Abadie, Diamond and
    Hainmueller (2010).

    Returns
    -------
    Panel
        States by years.

    Examples
    --------
    >>> california_prop99()
    Panel of 39 units over 31 periods (1970 to 2000)
    """
    by_year = pd.read_csv(data_folder() / "california_prop99.csv", index_col="Year")
    return Panel(by_year.T.rename_axis(index="state", columns="year"))


def flight_delays() -> Panel:
    """The mean arrival delay, in minutes, of each day's flights from New York to 30 airports.

    The covariate `miles` is each route's length, and the weights are its share of the flights. It
    ships with the package, for the course's final project.

    Returns
    -------
    Panel
        Airports by days.

    Examples
    --------
    >>> flight_delays()
    Panel of 30 units over 363 periods (2013-01-01 to 2013-12-31), with 1 covariate
    """
    table = pd.read_csv(data_folder() / "flight_delays.csv", index_col="airport")
    delays = table.drop(columns=["flights", "miles"])
    delays.columns = pd.DatetimeIndex(delays.columns, name="day")
    return Panel(delays, table[["miles"]], table["flights"])


def walmart() -> Panel:
    """The paper's weekly sales of 45 Walmart stores, February 2010 to October 2012.

    `Walmart.csv` is looked for in the folder that the environment variable `SCDESIGN_DATA` names,
    then in the project's `data` folder, then in the user's cache. Failing those it is downloaded
    to the cache from the authors' repository, unless `SCDESIGN_OFFLINE=1`.

    Returns
    -------
    Panel
        Stores by weeks.

    Raises
    ------
    DataUnavailable
        If the file is not found, and cannot be downloaded.
    ValueError
        If the file found does not hold the paper's values.

    Examples
    --------
    >>> walmart()  # doctest: +SKIP
    Panel of 45 units over 143 periods (2010-02-05 to 2012-10-26)
    """
    path = _find_walmart()
    advice = f"Replace it with the original, from {_URL}"
    try:
        with warnings.catch_warnings():
            # The digest has confirmed the file, so no warning from reading it applies.
            warnings.simplefilter("ignore", ReadingWarning)
            panel = read_panel(path, unit="Store", time="Date", outcome="Weekly_Sales")
    except ValueError as error:
        raise ValueError(f"{path} is not the paper's Walmart file. {advice}\n{error}") from error
    if _digest(panel) != _VALUES_SHA256:
        raise ValueError(f"The stores, weeks or sales in {path} are not the paper's. {advice}")
    return Panel(panel.outcomes.rename_axis(index="Store", columns="Date"))


def _digest(panel: Panel) -> str:
    """A fingerprint of the labels and values, whatever form the file was saved in."""
    labels = " ".join(map(str, [*panel.units, *panel.periods]))
    values = np.ascontiguousarray(panel.outcomes, dtype="<f8")
    return hashlib.sha256(labels.encode() + values.round(6).tobytes()).hexdigest()


def _find_walmart() -> Path:
    folders = [data_folder()]
    if named := os.environ.get("SCDESIGN_DATA"):
        folders.insert(0, Path(named).expanduser())
    for folder in [*folders, cache_folder()]:
        if (folder / _NAME).is_file():
            return folder / _NAME
    return _download(folders)


def _download(folders: list[Path]) -> Path:
    reason = "SCDESIGN_OFFLINE forbids the download"
    if not offline():
        import pooch

        fetch = pooch.HTTPDownloader(timeout=_TIMEOUT_SECONDS)
        try:
            return Path(pooch.retrieve(_URL, _FILE_SHA256, _NAME, cache_folder(), downloader=fetch))
        except (OSError, ValueError) as error:
            reason = (
                f"the download to {cache_folder()} failed ({type(error).__name__}): check the "
                "connection and any proxy setting"
            )
            if _FILE_SHA256 in str(error):  # pooch has no error type for a wrong digest
                reason = "the download gave a different file"
    raise DataUnavailable(
        f"{_NAME} is not in {' or '.join(map(str, folders))}, and {reason}. Get it from {_URL} "
        f"and put it in {folders[0]}, or in any folder that you name in SCDESIGN_DATA."
    )
