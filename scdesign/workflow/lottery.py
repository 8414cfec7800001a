"""What a drawn design shows of its draw, as tables."""

import pandas as pd

from scdesign.basics.labels import show
from scdesign.plan.draw import Draw
from scdesign.solvers import Solution

NOTE = (
    "Distance is the treated side's usual gap to the population, and forecast error the usual "
    "error of the estimate. Both are for one average unit in one period, over the history. This "
    "design was drawn by lot: save it, and do not draw again."
)


def shortlist(draw: Draw, units: pd.Index) -> pd.DataFrame:
    """A row for each candidate. It does not tell which was drawn."""
    return _describe(draw, units).iloc[:-1]


def summary_tables(draw: Draw, units: pd.Index) -> dict[str, pd.DataFrame]:
    """The drawn design beside the optimal one, and the whole shortlist."""
    table = _describe(draw, units).drop(columns="weights")
    table["treated"] = [", ".join(map(show, labels)) for labels in table["treated"]]
    best = "optimal" if draw.optimum.optimal else "best found"
    pair = table.iloc[[draw.drawn, -1]].set_axis(["drawn", best])
    listed = table.iloc[:-1].rename(index={draw.drawn: f"{draw.drawn} (drawn)"})
    return {"What the draw gave up": pair, "The shortlist": listed}


def _describe(draw: Draw, units: pd.Index) -> pd.DataFrame:
    def row(design: Solution) -> dict[str, object]:
        chosen = design.treated > 0
        return {
            "treated": tuple(units[chosen]),
            "weights": tuple(design.treated[chosen].tolist()),
            "objective": design.value,
        }

    table = pd.DataFrame([row(design) for design in [*draw.candidates, draw.optimum]])
    table["distance"] = draw.distances
    table["forecast error"] = draw.errors
    return table.rename_axis("candidate")
