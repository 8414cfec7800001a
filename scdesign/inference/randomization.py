"""The randomization test: the drawn design against the others that might have been drawn.

If the treatment did nothing, the outcomes are the same whichever candidate was drawn, and so is
each candidate's statistic. The drawn one's rank is then uniform, whatever the data do. So nothing
here, or in an estimator, may depend on the draw.
"""

from scdesign.plan.plan import Plan

from .field import Field
from .ranking import rejecting_ranks

CAVEAT = (
    "The randomization test is exact for the hypothesis that the treatment did nothing anywhere, "
    "provided that the design was drawn once and its seed was not chosen. Its intervals are exact "
    "for an effect that is the same in every treated unit and reaches no other."
)


def field(plan: Plan) -> Field:
    """The shortlist as it was saved."""
    assert plan.draw is not None
    return Field(plan.draw.candidates, plan.rules(), plan.draw.drawn)


def doubts(rivals: int, alpha: float) -> list[str]:
    """A warning, if the test cannot reject."""
    if rejecting_ranks(rivals, alpha):
        return []
    return [
        f"The shortlist has only {rivals + 1} candidates, too few for alpha={alpha:g}: the p-value "
        f"cannot fall below {1 / (rivals + 1):.3g}, and the interval is unbounded. Raise alpha or, "
        "before the experiment, draw among more candidates: add units or relax the constraints."
    ]
