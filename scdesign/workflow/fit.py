"""How well a design's two sides match each other and the population, as tables."""

import numpy as np
import pandas as pd

from scdesign.basics.labels import show
from scdesign.inference import separation
from scdesign.inference.effects import percent, root_mean_square
from scdesign.plan.history import SIDES, History, sides
from scdesign.plan.plan import Plan
from scdesign.solvers import Solution, spread

TIE_DIGITS = 9  # misfits that agree this far are equal, so that rounding never picks the worst


def doubts(plan: Plan, history: History) -> list[str]:
    """A warning, if the two sides are far apart."""
    treated, control, _ = history.paths
    return separation.doubts(treated - control, history.spread, plan.aims_at_chosen_units)


def balance(plan: Plan, solution: Solution, history: History) -> pd.DataFrame:
    """Each predictor's X_w, X_v and X̄ (the paper's Section 2), and its spread over units."""
    fitted = history.periods.get_indexer(plan.fit)
    outcomes = np.vstack([history.paths, history.spread])[:, fitted]
    covariates = plan.covariates.to_numpy()
    others = np.vstack([sides(plan, solution) @ covariates, spread(covariates)])
    names = pd.Index([*plan.fit, *plan.covariates.columns], dtype=object, name="predictor")
    return pd.DataFrame(np.hstack([outcomes, others]).T, names, [*SIDES, "sd"])


def brief_balance(table: pd.DataFrame, fitted: int) -> pd.DataFrame:
    """The balance, with the `fitted` periods cut down to their mean and their worst."""
    outcomes = table.iloc[:fitted]
    misfit = (outcomes["treated"] - outcomes["control"]).abs() / outcomes["sd"]
    worst = int(misfit.fillna(0).round(TIE_DIGITS).to_numpy().argmax())
    names = ["outcome, mean", f"outcome, worst ({show(outcomes.index[worst])})"]
    brief = pd.DataFrame([outcomes.mean(), outcomes.iloc[worst]], index=names)
    return pd.concat([brief, table.iloc[fitted:]])


def fit_quality(plan: Plan, history: History) -> pd.DataFrame:
    """The gap between the two sides, in the fitting and in the blank periods."""
    rows = {}
    for name, periods in (("fitting", plan.fit), ("blank", plan.blank)):
        if len(periods) == 0:
            continue
        paths = history.sides_by_period().loc[periods]
        gaps = paths["treated"] - paths["control"]
        usual_gap = root_mean_square(gaps)
        rows[name] = {
            "mean gap": gaps.mean(),
            "rms gap": usual_gap,
            "% of outcome": percent(usual_gap, paths["population"].mean()),
        }
    return pd.DataFrame.from_dict(rows, orient="index")
