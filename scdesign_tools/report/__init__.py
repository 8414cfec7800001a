"""The first screens of the reports that `design` and `analyse` write.

The notebook `your_experiment` imports these two functions, so they count as released.
"""

from .design import design_screen
from .result import result_screen

__all__ = ["design_screen", "result_screen"]
