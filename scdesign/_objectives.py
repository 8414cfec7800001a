"""What a design minimises.

Throughout, X̄ is the population's mean of the predictors, X_w and X_v are the synthetic treated
and control units, and w and v are their weights.
"""

from dataclasses import KW_ONLY, dataclass, field, fields

from ._checks import number
from .solvers import EACH_UNIT, POPULATION, TREATED, Terms


@dataclass(frozen=True, repr=False)
class Objective:
    """The penalties that every objective takes.

    `lambda1` charges each treated unit for its squared distance from X̄, and `lambda2` each
    control for its distance from what the controls aim at. `ridge` adds ridge (‖w‖² + ‖v‖²).
    """

    _: KW_ONLY
    lambda1: float = 0.0
    lambda2: float = 0.0
    ridge: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, number(value, name, zero=name not in ("beta", "xi")))

    def __repr__(self) -> str:
        values = {
            f.name: getattr(self, f.name)
            for f in sorted(fields(self), key=lambda f: bool(f.kw_only))
        }
        shown = ", ".join(f"{name}={value:g}" for name, value in values.items() if value)
        return f"{type(self).__name__}({shown})"

    def _terms(self) -> Terms:
        return Terms(POPULATION, 1.0, self.lambda1, self.lambda2, self.ridge)


@dataclass(frozen=True, repr=False)
class Base(Objective):
    """Both sides mirror the population: ‖X̄ − X_w‖² + ‖X̄ − X_v‖².

    Like every objective, it takes the keywords `lambda1`, `lambda2` and `ridge`.
    """


@dataclass(frozen=True, repr=False)
class WeaklyTargeted(Objective):
    """The controls mirror the treated: ‖X̄ − X_w‖² + β ‖X_w − X_v‖².

    A large `beta` favours the effect on the treated over the population's average effect.

    >>> WeaklyTargeted(10, ridge=0.5)
    WeaklyTargeted(beta=10, ridge=0.5)
    """

    beta: float = 1.0

    def _terms(self) -> Terms:
        return super()._terms()._replace(aim=TREATED, strength=self.beta)


@dataclass(frozen=True, repr=False)
class UnitLevel(Objective):
    """Each treated unit has a control of its own: ‖X̄ − X_w‖² + ξ Σⱼ wⱼ ‖Xⱼ − Σᵢ vᵢⱼ Xᵢ‖².

    A large `xi` treats the few units that the others imitate best.
    """

    xi: float = 1.0

    def _terms(self) -> Terms:
        return super()._terms()._replace(aim=EACH_UNIT, strength=self.xi)


@dataclass(frozen=True, repr=False)
class Penalized(Objective):
    """The base objective plus λ₁ Σⱼ wⱼ ‖X̄ − Xⱼ‖² + λ₂ Σⱼ vⱼ ‖X̄ − Xⱼ‖².

    Large penalties build both sides from units that are typical themselves.
    """

    lambda1: float = field(default=0.0, kw_only=False)
    lambda2: float = field(default=0.0, kw_only=False)


OBJECTIVES = {kind.__name__: kind for kind in (Base, WeaklyTargeted, UnitLevel, Penalized)}
