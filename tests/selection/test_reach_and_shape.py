"""`diagnose` tries a curve and a decay, and works on fits that have them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import spsmodels as sps
from spsmodels.selection.decays import better_decay
from spsmodels.selection.gains import Gains
from spsmodels.selection.proposals import proposals
from spsmodels.selection.revision import revised

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")

N = 150
POINTS = np.random.default_rng(0).random((N, 2))
DISTANCES = cdist(POINTS, POINTS) + np.diag(np.full(N, np.inf))
RANKS = DISTANCES.argsort(axis=1).argsort(axis=1)
NEAREST = (RANKS < 4) / 4
DECAYED = np.exp(-DISTANCES / 0.05) * (RANKS < 30)
DECAYED /= DECAYED.sum(axis=1, keepdims=True)
FORMULA = "y ~ x1 + x2"
COORDS = ["east", "north"]


def _data(w, link=lambda lag: 0.7 * lag, ar=0.0):
    """The noise is small, so that no seed could hide a fault."""
    x1, x2, e = np.random.default_rng(1).normal(size=(3, N))
    inputs = x1 - 2 * x2 + 0.3 * np.linalg.solve(np.eye(N) - ar * w, e)
    y = inputs
    for _ in range(100):
        y = link(w @ y) + inputs
    return pd.DataFrame(POINTS, columns=COORDS).assign(y=y, x1=x1, x2=x2)


def _diagnose(res, data, **names):
    """The report's text, once the call of its first repair is seen to give that fit."""
    report = res.diagnose(reps=119, rng=0)
    name, code = next(report.ranking["call"].items())
    again = eval(code, {"sps": sps, "np": np, "data": data, "w": NEAREST, **names})
    assert_allclose(again.params, report.repairs[name].params, 1e-5, err_msg=code)
    return report, " ".join(str(report).split())


def test_a_bent_lag_ends_in_a_curve():
    data = _data(NEAREST, lambda lag: 0.35 * (lag + np.hypot(lag, 1)))
    durbin = {"x1": DECAYED}
    res = sps.SDM.from_formula(FORMULA, data, NEAREST, durbin=durbin).fit()
    report, text = _diagnose(res, data, durbin=durbin)
    assert (report.verdict, report.ranking.index[0]) == ("lag", "a curve in Wy")
    assert "bend_low" in report.best.params and report.spillover == "supported"
    assert "not linear" in text and "takes the lag as straight" in text


def test_a_kink_that_the_spline_misses_leads_to_a_piecewise_line():
    x, e = np.random.default_rng(1).normal(size=(2, N))
    y = sps.simulate.outcome(NEAREST, 3 * x, 0.01 * e, rho=lambda lag: 0.6 * np.maximum(lag, 0))
    res = sps.SAR.from_formula("y ~ x", {"y": y, "x": x}, NEAREST, lag_curve="spline").fit("2sls")
    steps = {step.name: step for step in proposals(res._fitted, Gains(res._fitted), {}, True)}
    line = revised(res.model, steps["a piecewise line in Wy"].revision).fit("2sls")
    assert_allclose(line.lag_slope([-2, 2])["slope"], [0, 0.6], atol=0.03)
    assert line.scale < res.scale


def test_a_guessed_w_ends_in_a_decay():
    data = _data(DECAYED)
    res = sps.SAR.from_formula(FORMULA, data, NEAREST, coords=COORDS).fit("2sls")
    report, text = _diagnose(res, data)
    assert (report.verdict, report.ranking.index[0]) == ("weights", "an exponential decay")
    assert report.tests.loc["j", "rejected"] and report.best is not None
    assert "check of rho holds the decay at its estimate" in text


def test_no_decay_is_offered_where_w_is_right():
    res = sps.SAR.from_formula(FORMULA, _data(NEAREST), NEAREST, coords=COORDS).fit()
    assert better_decay(res._fitted) == {}


def test_correlated_errors_are_named_after_a_curve():
    data = _data(NEAREST, lambda lag: 0.4 * lag, ar=0.8)
    res = sps.SAR.from_formula(FORMULA, data, NEAREST, lag_curve="spline").fit("2sls")
    report, _ = _diagnose(res, data)
    assert report.verdict == "errors" and "bend_low" not in report.best.params


def test_an_error_process_holds_the_decay_of_a_lag():
    res = sps.SAR.from_formula(FORMULA, _data(DECAYED), sps.Decay(), coords=COORDS).fit()
    steps = {step.name: step for step in proposals(res._fitted, Gains(res._fitted), {}, False)}
    assert revised(res.model, steps["WX"].revision)._data.problem.decay
    held = revised(res.model, steps["AR errors"].revision)._data.held_decay
    assert held.value == res.params["decay"]
