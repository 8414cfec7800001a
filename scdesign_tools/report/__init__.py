"""What the reports of `design` and `analyse` are made from: their data, and their first screens."""

from .data import read_experiment
from .design import design_screen
from .result import result_screen

__all__ = ["design_screen", "read_experiment", "result_screen"]
