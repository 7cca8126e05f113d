"""Private layer: any weights become one immutable CSR matrix, matched to the rows."""

from .convert import Weights, as_list, to_weights
from .kernels import unit_kernel
from .match import UNLABELLED, Rows, match
from .transform import NORMALIZATIONS, count_islands, describe_scaling, freeze, normalized, take

__all__ = [
    "NORMALIZATIONS",
    "UNLABELLED",
    "Rows",
    "Weights",
    "as_list",
    "count_islands",
    "describe_scaling",
    "freeze",
    "match",
    "normalized",
    "take",
    "to_weights",
    "unit_kernel",
]
