"""A job that cannot be held is refused before its memory is taken."""

import tracemalloc

import numpy as np
import pytest

import spsmodels as sps
from spsmodels import _memory
from spsmodels.exceptions import InputError, TooLargeError

DATA, W = sps.datasets.load_columbus()
MODEL = sps.SAR.from_formula("CRIME ~ INC + HOVAL", DATA, W)
HUGE = 10**13


@pytest.mark.parametrize(
    "term",
    ["C(zone)", "C(zone % 200):C(zone // 200)", "bs(x, df=20000)", "te(cr(x, 200), cr(y, k))"],
)
def test_wide_formulas(term):
    n = 40_000
    data = {"y": np.sin(np.arange(n)), "x": np.cos(np.arange(n)), "zone": np.arange(n) // 2}
    w = sps.simulate.lattice(200)
    tracemalloc.start()
    try:
        with pytest.raises(TooLargeError, match="40,000 rows"):
            sps.SAR.from_formula(f"y ~ {term}", data, w, eval_env={"k": 99})
        assert tracemalloc.get_traced_memory()[1] < 50e6
    finally:
        tracemalloc.stop()


def test_a_spline_wider_than_the_data():
    with pytest.raises(InputError, match="Lower df"):
        sps.SAR.from_formula("CRIME ~ cr(INC, df=12000)", DATA, W)


@pytest.mark.parametrize(
    "call",
    [
        lambda: MODEL.fit("2sls", w_lags=HUGE),
        lambda: MODEL.fit("gmm", w_lags=HUGE),
        lambda: MODEL.fit().impacts(method="simulation", nsim=HUGE),
        lambda: MODEL.fit().impacts().by_order(HUGE),
        lambda: MODEL.fit().spec_test("moran", reps=HUGE),
        lambda: MODEL.fit().spec_test_size("moran", nsim=HUGE),
        lambda: sps.simulate.lattice(2, HUGE),
        lambda: sps.simulate.nearest_neighbours(HUGE),
        lambda: sps.simulate.delaunay(HUGE),
        lambda: sps.simulate.groups([10**7]),
        lambda: sps.simulate.scale_free(HUGE),
        lambda: sps.simulate.innovations(HUGE),
    ],
)
def test_huge_counts(call):
    with pytest.raises(TooLargeError, match="GB of memory"):
        call()


def test_lags_count_towards_the_memory(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 8 * _memory.WORKING_COPIES * 49 * 4)
    sps.SDM.from_formula("CRIME ~ INC + HOVAL", DATA, W, durbin="INC")
    with pytest.raises(TooLargeError, match="5 columns.*durbin="):
        sps.SDM.from_formula("CRIME ~ INC + HOVAL", DATA, W)


@pytest.mark.parametrize("columns", [0, -1, 2.5])
def test_a_lattice_needs_whole_columns(columns):
    with pytest.raises(InputError, match="columns must be"):
        sps.simulate.lattice(3, columns)
