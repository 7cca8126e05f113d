"""Private layer: ML, 2SLS and GMM. Arrays go in, small dataclasses come out."""

from .dispatch import METHODS, estimate
from .options import Options
from .problem import Estimate, Problem

__all__ = ["METHODS", "Estimate", "Options", "Problem", "estimate"]
