"""Private layer: the specification tests. They see a fit only through ``Fit``."""

from .fit import Fit, Variable
from .kinds import run_test
from .result import SpecTestResult
from .size import SizeResult, measure_size
from .table import SpecTestTable, run_all

__all__ = [
    "Fit",
    "SizeResult",
    "SpecTestResult",
    "SpecTestTable",
    "Variable",
    "measure_size",
    "run_all",
    "run_test",
]
