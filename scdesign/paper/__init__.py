"""What only the replication needs. It serves the notebooks, and its names may change with them."""

from .models import Simulation, simulate

__all__ = ["Simulation", "simulate"]
