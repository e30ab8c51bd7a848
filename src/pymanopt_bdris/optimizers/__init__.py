"""Optimizers that run on any Pymanopt problem."""

from .augmented_lagrangian import AugmentedLagrangian
from .base import Iterate, Solution, Stop
from .fletcher_reeves import FletcherReeves
from .lbfgs import LBFGS
from .wolfe import StrongWolfe

__all__ = [
    "LBFGS",
    "AugmentedLagrangian",
    "FletcherReeves",
    "Iterate",
    "Solution",
    "Stop",
    "StrongWolfe",
]
