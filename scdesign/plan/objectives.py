"""What a design minimises: the formulations of the paper's Section 2.

Throughout, X̄ is the population's mean of the predictors, Xⱼ are unit j's, and w and v are the
treated and control weights.
"""

from dataclasses import KW_ONLY, dataclass, field, fields

from scdesign.basics.checks import number
from scdesign.solvers import EACH_UNIT, TREATED, Terms


@dataclass(frozen=True, repr=False)
class Objective:
    """The penalties that every objective takes (the paper's Online Appendix OA.1).

    `lambda1` charges each treated unit for its squared distance from X̄, and `lambda2` each
    control for its distance from what the controls aim at. `ridge` adds ridge (‖w‖² + ‖v‖²).
    """

    _: KW_ONLY
    lambda1: float = 0.0
    lambda2: float = 0.0
    ridge: float = 0.0

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_penalty = name not in ("beta", "xi")
            object.__setattr__(self, name, number(value, name, zero=is_penalty))

    def __repr__(self) -> str:
        own_first = sorted(fields(self), key=lambda setting: bool(setting.kw_only))
        values = {setting.name: getattr(self, setting.name) for setting in own_first}
        shown = ", ".join(f"{name}={value:g}" for name, value in values.items() if value)
        return f"{type(self).__name__}({shown})"


@dataclass(frozen=True, repr=False)
class Base(Objective):
    """Both sides mirror the population (the paper's Section 2).

    It minimises ‖X̄ − Σⱼ wⱼ Xⱼ‖² + ‖X̄ − Σⱼ vⱼ Xⱼ‖².

    Parameters
    ----------
    lambda1, lambda2 : float, optional
        They add λ₁ Σⱼ wⱼ ‖X̄ − Xⱼ‖² and λ₂ Σⱼ vⱼ ‖X̄ − Xⱼ‖² (the paper's Online Appendix OA.1).
    ridge : float, optional
        It adds ridge (‖w‖² + ‖v‖²), which spreads the weight over more units.

    Examples
    --------
    >>> Base(ridge=0.5)
    Base(ridge=0.5)
    """


@dataclass(frozen=True, repr=False)
class WeaklyTargeted(Objective):
    """The controls mirror the treated (the paper's Section 2).

    It minimises ‖X̄ − Σⱼ wⱼ Xⱼ‖² + β ‖Σⱼ wⱼ Xⱼ − Σⱼ vⱼ Xⱼ‖².

    Parameters
    ----------
    beta : float, optional
        β > 0. A large one favours the effect on the treated over the population's average effect.
    lambda1, lambda2, ridge : float, optional
        As in `Base`, but λ₂ applies to distances from Σⱼ wⱼ Xⱼ, and is multiplied by β.

    Examples
    --------
    >>> WeaklyTargeted(10, ridge=0.5)
    WeaklyTargeted(beta=10, ridge=0.5)
    """

    beta: float = 1.0


@dataclass(frozen=True, repr=False)
class UnitLevel(Objective):
    """Each treated unit has a control of its own (the paper's Section 2).

    It minimises ‖X̄ − Σⱼ wⱼ Xⱼ‖² + ξ Σⱼ wⱼ ‖Xⱼ − Σᵢ vᵢⱼ Xᵢ‖².

    Parameters
    ----------
    xi : float, optional
        ξ > 0. A large one treats the few units that the others imitate best.
    lambda1, lambda2, ridge : float, optional
        As in `Base`, but the penalties on unit j's controls are multiplied by ξ wⱼ, and λ₂ applies
        to their distances from Xⱼ.

    Examples
    --------
    >>> UnitLevel(10, lambda2=0.1)
    UnitLevel(xi=10, lambda2=0.1)
    """

    xi: float = 1.0


@dataclass(frozen=True, repr=False)
class Penalized(Objective):
    """The base objective plus λ₁ Σⱼ wⱼ ‖X̄ − Xⱼ‖² + λ₂ Σⱼ vⱼ ‖X̄ − Xⱼ‖² (the paper's Section 2).

    Parameters
    ----------
    lambda1, lambda2 : float, optional
        λ₁ and λ₂. Large penalties build both sides from units that are typical themselves.
    ridge : float, optional
        As in `Base`.

    Examples
    --------
    >>> Penalized(0.01, 0.01)
    Penalized(lambda1=0.01, lambda2=0.01)
    """

    lambda1: float = field(default=0.0, kw_only=False)
    lambda2: float = field(default=0.0, kw_only=False)


OBJECTIVES = {kind.__name__: kind for kind in (Base, WeaklyTargeted, UnitLevel, Penalized)}


def terms_of(objective: Objective) -> Terms:
    """An objective as the solvers read it: what the controls aim at, and how much that counts."""
    terms = Terms(lambda1=objective.lambda1, lambda2=objective.lambda2, ridge=objective.ridge)
    if isinstance(objective, WeaklyTargeted):
        return terms._replace(aim=TREATED, beta=objective.beta)
    if isinstance(objective, UnitLevel):
        return terms._replace(aim=EACH_UNIT, xi=objective.xi)
    return terms
