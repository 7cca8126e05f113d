"""Private layer: all there is to know about I - aW."""

from .backend import Backend
from .choose import LOGDET_MODES, backend_for
from .conditional import Conditional
from .factor_free import FactorFree
from .filters import ErrorFilter, LagFilter
from .operator import Operator, operator_for
from .polynomials import Polynomial
from .powers import power_traces, product
from .probes import Probes
from .propagation import Propagation
from .resolvent import ResolventGrid
from .stacked import Period, Stacked, stacked_for

__all__ = [
    "LOGDET_MODES",
    "Backend",
    "Conditional",
    "ErrorFilter",
    "FactorFree",
    "LagFilter",
    "Operator",
    "Period",
    "Polynomial",
    "Probes",
    "Propagation",
    "ResolventGrid",
    "Stacked",
    "backend_for",
    "operator_for",
    "power_traces",
    "product",
    "stacked_for",
]
