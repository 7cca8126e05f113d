import matplotlib
import pytest
from threadpoolctl import threadpool_limits

import spsmodels as sps

matplotlib.use("Agg")
# Small matrices gain nothing from BLAS threads, and the test workers share the cores.
threadpool_limits(1)


@pytest.fixture
def columbus():
    return sps.datasets.load_columbus()


@pytest.fixture(scope="session")
def boston():
    return sps.datasets.load_boston()
