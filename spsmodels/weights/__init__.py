"""Private layer: any weights become one immutable matrix, matched to the rows."""

from .convert import Weights, to_weights
from .entries import Matrix, as_sparse, first_weight, held, link_counts
from .full import Full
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
    "Full",
    "Matrix",
    "Rows",
    "Several",
    "Weights",
    "as_sparse",
    "count_islands",
    "describe_scaling",
    "first_weight",
    "freeze",
    "held",
    "link_counts",
    "match",
    "normalized",
    "several",
    "take",
    "take_any",
    "take_known",
    "to_weights",
    "unit_kernel",
]
