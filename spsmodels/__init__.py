"""Spatial regression in the style of statsmodels, with specification tests.

The public names are those listed here, and those of the four modules listed here.
"""

from . import datasets, exceptions, graphics, simulate
from .diagnostics import SizeResult, SpecTestResult, SpecTestTable
from .models import (
    SAC,
    SAR,
    SARMA,
    SDM,
    SEM,
    SLX,
    SpatialGMM,
    compare,
    diagnose,
    load,
    spec_test,
    spec_tests,
)
from .results import Comparison, Diagnosis, Impacts, Prediction, SpatialResults, WeightsTable

__version__ = "0.2.0"

__all__ = [
    "SAC",
    "SAR",
    "SARMA",
    "SDM",
    "SEM",
    "SLX",
    "Comparison",
    "Diagnosis",
    "Impacts",
    "Prediction",
    "SizeResult",
    "SpatialGMM",
    "SpatialResults",
    "SpecTestResult",
    "SpecTestTable",
    "WeightsTable",
    "compare",
    "datasets",
    "diagnose",
    "exceptions",
    "graphics",
    "load",
    "simulate",
    "spec_test",
    "spec_tests",
]
