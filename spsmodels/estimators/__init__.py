"""Private layer: the estimators. Arrays go in, small dataclasses come out."""

from .dispatch import METHODS, estimate, parameters
from .options import Options
from .problem import Estimate, Problem

__all__ = ["METHODS", "Estimate", "Options", "Problem", "estimate", "parameters"]
