"""Private layer: the model classes, and the functions that users call."""

from .classes import SAC, SAR, SARMA, SDM, SEM, SLX
from .functions import spec_test, spec_tests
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
    "load",
    "spec_test",
    "spec_tests",
]
