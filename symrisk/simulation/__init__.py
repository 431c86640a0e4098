"""Monte Carlo estimates and sample paths, from the model alone."""

from symrisk.simulation.estimates import simulate
from symrisk.simulation.tally import Estimate
from symrisk.simulation.trajectories import Path, sample_paths

__all__ = ["Estimate", "Path", "sample_paths", "simulate"]
