"""From a file to a panel."""

from typing import Any

import pandas as pd

from .._panel import Panel


def read_panel(
    source: Any,
    *,
    unit: str,
    time: str,
    outcome: str,
    covariates: Any = (),
    weight: str | None = None,
    dayfirst: bool | None = None,
) -> Panel:
    """Read a clean long table, with one row for each unit and period."""
    table = source.copy() if isinstance(source, pd.DataFrame) else pd.read_csv(source)
    if table[time].dtype.kind not in "iu":
        table[time] = pd.to_datetime(table[time], dayfirst=bool(dayfirst))
    traits = table.groupby(unit).first()
    return Panel(
        table.pivot(index=unit, columns=time, values=outcome),
        traits[list(covariates)],
        None if weight is None else traits[weight],
    )
