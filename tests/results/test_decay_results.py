"""What follows a fit with an estimated decay, against dense formulas in which W moves with it."""

from functools import cache

import dense
import numpy as np
import pytest
from decay_cases import PLANAR, K, N, dense_w, sample
from numpy.linalg import inv
from numpy.testing import assert_allclose

import spsmodels as sps

pytestmark = pytest.mark.filterwarnings("ignore:.*cuts off real weight")


@cache
def fit(cls=sps.SDM, method="ml", formula="y ~ x"):
    return cls.from_formula(formula, sample(cls), sps.Decay(k=K), **PLANAR).fit(method)


def effects(params, x=0.0):
    w = dense_w(params["decay"])
    own = params["x"] + 2 * x * params.get("I(x ** 2)", 0)
    matrix = inv(np.eye(N) - params["rho"] * w) @ (own * np.eye(N) + params.get("W_x", 0) * w)
    direct, total = np.trace(matrix) / N, matrix.sum() / N
    return np.array([direct, total - direct, total])


def delta_errors(function, res):
    slopes = dense.jacobian(function, res.params)
    return np.sqrt(np.diag(slopes @ res.cov_params().to_numpy() @ slopes.T))


@pytest.mark.parametrize(("cls", "formula"), [(sps.SDM, "y ~ x"), (sps.SAR, "y ~ x + I(x**2)")])
def test_the_impacts_errors_allow_for_the_decay(cls, formula):
    res, x = fit(cls, "ml", formula), sample(cls)["x"].to_numpy()
    frame = res.impacts(by="variable").summary_frame()
    assert_allclose(frame["estimate"], effects(res.params, x), 1e-7)
    assert_allclose(frame["std_err"], delta_errors(lambda p: effects(p, x), res), 1e-4)


def test_simulated_impacts_are_those_at_draws_of_the_log_decay():
    res = fit()
    estimate = res._fitted.for_delta_method
    draws = np.random.default_rng(0).multivariate_normal(estimate.params, estimate.cov, 20)
    names = res.params.index
    literal = [effects(dict(zip(names, [*d[:-1], np.exp(d[-1])], strict=True))) for d in draws]
    assert_allclose(res.impacts()._averages.simulate(draws)[:, :, 0], literal, 1e-3)
    simulated = res.impacts(method="simulation", nsim=2000, rng=0).summary_frame()["std_err"]
    assert_allclose(simulated.iloc[0], delta_errors(effects, res)[0], 0.1)


def test_a_narrow_projection_interval_is_that_of_the_delta_method():
    res = fit(method="adjusted")
    frame = res.impacts().summary_frame(alpha=0.9)
    widths = (frame["ci_upper"] - frame["ci_lower"]) / (2 * 0.125661)
    assert_allclose(widths, delta_errors(effects, res), 2e-3)
