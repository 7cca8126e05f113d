"""No test or standard error of a panel moves with the units of y, X or W."""

import numpy as np
import pandas as pd
import pytest

import spsmodels as sps

W = sps.simulate.lattice(5).toarray()
RIVAL = (np.roll(np.eye(25), 2, 1) + np.roll(np.eye(25), -2, 1)) / 2
PANEL = {"ids": "id", "time": "t"}

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")


def table(unit=1.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"id": np.tile(np.arange(25), 7), "t": np.repeat(np.arange(7), 25)})
    x, noise = rng.normal(size=(2, 175))
    return data.assign(x=x / unit, y=unit * (x + noise), price=unit * np.sin(data["t"]))


def j_statistic(model):
    return model.fit().spec_test("j", w=RIVAL, reps=19, rng=0).statistic


def test_j_ignores_the_score_of_the_models_own_lagged_wy():
    models = (sps.SAR.from_formula("y ~ x", table(u), W, dynamic=True, **PANEL) for u in (1, 1e4))
    first, second = map(j_statistic, models)
    assert first == pytest.approx(second, abs=1e-4)


def test_j_ignores_a_rivals_lag_that_the_regressors_span():
    """The price is the same for all units, so the rival's average of it is the price itself."""
    binary = (W > 0).astype(float)
    models = (
        sps.SDM.from_formula("y ~ x + price", table(u), binary, effects="unit", **PANEL)
        for u in (1, 1e4)
    )
    first, second = map(j_statistic, models)
    assert first == pytest.approx(second, abs=1e-4)


def test_dynamic_standard_errors_follow_the_scale_of_w():
    first, second = (
        sps.SAR.from_formula("y ~ x", table(), scale * W, dynamic=True, **PANEL).fit()
        for scale in (1, 1e6)
    )
    np.testing.assert_allclose(first.tvalues, second.tvalues, rtol=1e-5)
    paths = [res.impacts().path(3).select_dtypes(float) for res in (first, second)]
    np.testing.assert_allclose(*paths, rtol=1e-4)
