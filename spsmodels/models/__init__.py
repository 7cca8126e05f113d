"""Private layer: the model classes, formulas and input checks."""

from .classes import SAC, SAR, SARMA, SDM, SEM, SLX
from .gmm import SpatialGMM
from .ols import spec_test, spec_tests
from .storage import load

__all__ = [
    "SAC",
    "SAR",
    "SARMA",
    "SDM",
    "SEM",
    "SLX",
    "SpatialGMM",
    "load",
    "spec_test",
    "spec_tests",
]
