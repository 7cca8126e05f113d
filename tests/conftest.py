import os

# Small matrices gain nothing from BLAS threads, and the test workers share the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "Agg")

import pytest

import spsmodels as sps


@pytest.fixture
def columbus():
    return sps.datasets.load_columbus()


@pytest.fixture(scope="session")
def boston():
    return sps.datasets.load_boston()
