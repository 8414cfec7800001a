"""What the reports of `design` and `analyse` are made from: their data, and their first screens."""

from .data import planned_for, read_experiment
from .design import design_screen
from .result import money_analysed, result_screen

__all__ = ["design_screen", "money_analysed", "planned_for", "read_experiment", "result_screen"]
