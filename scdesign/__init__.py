"""Synthetic controls for experimental design, after Abadie and Zhao (arXiv:2108.02196).

>>> import scdesign as sc
>>> panel = sc.datasets.texas_housing()
>>> design = sc.find_design(panel, fit=96, blank=31, max_treated=2)
>>> design.estimate(panel, test="placebo").effects.shape
(12, 3)
"""

from . import bounds, datasets
from ._backtest import backtest
from ._compare import best_designs, compare_caps
from ._constraints import Constraints
from ._design import Design, load_design
from ._estimate import Estimate
from ._find import find_design
from ._objectives import Base, Penalized, UnitLevel, WeaklyTargeted
from ._panel import Panel
from ._power import Power
from ._reading import read_panel

__all__ = [
    "Base",
    "Constraints",
    "Design",
    "Estimate",
    "Panel",
    "Penalized",
    "Power",
    "UnitLevel",
    "WeaklyTargeted",
    "backtest",
    "best_designs",
    "bounds",
    "compare_caps",
    "datasets",
    "find_design",
    "load_design",
    "read_panel",
]
