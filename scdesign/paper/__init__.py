"""What only the replication needs: the paper's models, R's random stream, and the Monte Carlo."""

from .models import Simulation, simulate
from .own_methods import monte_carlo
from .r_language import RStream

__all__ = ["RStream", "Simulation", "monte_carlo", "simulate"]
