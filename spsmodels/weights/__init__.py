"""Private layer: any weights become one immutable CSR matrix, matched to the rows."""

from .convert import Weights, to_weights
from .kernels import unit_kernel
from .match import UNLABELLED, Rows, match
from .several import Several, several
from .transform import (
    NORMALIZATIONS,
    count_islands,
    describe_scaling,
    freeze,
    normalized,
    take,
    take_any,
    take_known,
)

__all__ = [
    "NORMALIZATIONS",
    "UNLABELLED",
    "Rows",
    "Several",
    "Weights",
    "count_islands",
    "describe_scaling",
    "freeze",
    "match",
    "normalized",
    "several",
    "take",
    "take_any",
    "take_known",
    "to_weights",
    "unit_kernel",
]
