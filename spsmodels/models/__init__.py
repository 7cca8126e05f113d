"""Private layer: the model classes, and the functions that users call."""

from .classes import SAC, SAR, SARMA, SDM, SEM, SLX
from .compare import compare
from .functions import diagnose, spec_test, spec_tests
from .gmm import SpatialGMM
from .storage import load

__all__ = [
    "SAC",
    "SAR",
    "SARMA",
    "SDM",
    "SEM",
    "SLX",
    "SpatialGMM",
    "compare",
    "diagnose",
    "load",
    "spec_test",
    "spec_tests",
]
