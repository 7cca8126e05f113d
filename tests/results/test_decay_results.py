"""What follows a fit with an estimated decay, against dense formulas in which W moves with it."""

from functools import cache

import dense
import numpy as np
import pandas as pd
import pytest
from decay_cases import PLANAR, XY, K, N, dense_w, regressors, sample
from matplotlib import pyplot
from numpy.linalg import inv
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import spsmodels as sps
from spsmodels.exceptions import (
    IdentificationWarning,
    InferenceWarning,
    InputError,
    NotApplicableError,
)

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


def mean_of(params, rows=slice(None)):
    w = dense_w(params["decay"], points=XY[rows])
    x = sample(sps.SDM)["x"].to_numpy()[rows]
    mean = params["Intercept"] + params["x"] * x + params["W_x"] * w @ x
    return np.linalg.solve(np.eye(len(w)) - params["rho"] * w, mean)


def test_the_model_evaluates_its_likelihood_at_any_decay():
    data, res = sample(sps.SDM), fit()
    model = sps.SDM.from_formula("y ~ x", data, sps.Decay(k=K), **PLANAR)
    params = res.params * [1, 0.9, 1.1, 0.8, 1.7]

    def density(p):
        w = dense_w(p["decay"])
        return dense.log_density(data["y"].to_numpy(), p, regressors(data, p, w), w)

    assert_allclose(model.loglike(params), density(params), 1e-10)
    assert_allclose(model.score(params), dense.jacobian(density, params), 1e-4)
    assert_allclose(model.hessian(params), dense.jacobian(model.score, params), 1e-3, 1e-3)
    assert_allclose(inv(model.information(res.params)), res.cov_params(), 1e-6)
    assert_allclose(model.predict(params), mean_of(params), 1e-9)
    assert_allclose(model.fit(start_params=params).params, res.params, 1e-4)
    assert model.stable_intervals().loc["rho"].tolist() == [-1, 1]
    assert model.loglike(params * [1, 1, 1, 1, -1]) == -np.inf
    with pytest.raises(InputError, match="must be positive"):
        model.fit(start_params=params * [1, 1, 1, 1, 0])


def test_a_fixed_decay_is_nested_in_an_estimated_one():
    res, data = fit(), sample(sps.SDM)
    fixed = sps.SAR.from_formula("y ~ x", data, dense_w(0.9)).fit()
    statistic, _, df = res.compare_lr_test(fixed)
    assert (statistic, df) == (2 * (res.llf - fixed.llf), 2)
    other = sps.SAR.from_formula("y ~ x", data, dense_w(2, "power")).fit()
    with pytest.raises(NotApplicableError, match="same Decay"):
        res.compare_lr_test(other)


def test_new_locations_get_their_own_w_at_the_estimated_decay():
    data = sample(sps.SDM)
    hidden = data.assign(y=data["y"].mask(data.index < 8))
    res = sps.SDM.from_formula("y ~ x", hidden, sps.Decay(k=K), missing="drop", **PLANAR).fit()
    assert_allclose(res.predict(data), mean_of(res.params), 1e-9)
    assert_allclose(res.predict(data[:40], sps.Decay(k=K)), mean_of(res.params, slice(40)), 1e-9)
    with pytest.raises(InputError, match="estimated no power decay"):
        res.predict(data, sps.Decay("power"))
    with pytest.raises(InputError, match="'X'"):
        res.predict(data.drop(columns="X"))
    w = sps.Decay(k=K, decay=1.0)
    fixed = sps.SDM.from_formula("y ~ x", hidden, w, missing="drop", **PLANAR).fit()
    with pytest.raises(InputError, match="Pass it again as w="):
        fixed.predict(data)
    assert_allclose(fixed.predict(data, w), mean_of({**fixed.params, "decay": 1.0}), 1e-9)


def test_a_predictions_error_allows_for_the_decay():
    res, data = fit(), sample(sps.SDM)
    own = res.get_prediction().summary_frame()["mean_se"]
    assert_allclose(own, delta_errors(mean_of, res), 1e-4)
    new = res.get_prediction(data[:40], sps.Decay(k=K)).summary_frame()["mean_se"]
    assert_allclose(new, delta_errors(lambda p: mean_of(p, slice(40)), res), 1e-4)


def test_lambdas_interval_joins_its_intervals_at_each_decay():
    res = fit(sps.SEM)
    decay, sd = res.params["decay"], res.bse["decay"] / res.params["decay"]

    def peak_and_width(z):
        model = sps.SEM.from_formula("y ~ x", sample(sps.SEM), dense_w(decay * np.exp(z * sd)))
        params = model.fit().params
        return params["lambda"], np.sqrt(-inv(model.hessian(params))[-1, -1])

    z = np.array([-1.5, -1.25, -0.1, 0, 0.1, 1.25, 1.5])
    peaks, widths = np.array(list(map(peak_and_width, z))).T
    slope = res.cov_params().loc["lambda", "decay"] / res.bse["decay"]
    centres = peaks + z * (slope - (peaks[4] - peaks[2]) / 0.2)
    margins = (
        np.sqrt((1.959964**2 - z**2) * (res.bse["lambda"] ** 2 - slope**2)) * widths / widths[3]
    )
    ends = (centres - margins).min(), (centres + margins).max()
    assert_allclose(res.conf_int().loc["lambda"], ends, atol=0.003)
    assert np.mean(ends) - res.params["lambda"] > 0.01


def test_the_decay_is_tested_in_logs_and_never_against_zero():
    res = fit()
    low = res.conf_int().loc["decay", 0]
    assert_allclose(res.t_test(f"decay = {low}").pvalue, 0.05)
    assert_allclose(res.wald_test(f"2 * decay = {2 * low}").pvalue, 0.05)
    assert_allclose(res.t_test("decay = 1").conf_int()[0], res.conf_int().loc["decay"])
    assert res.pvalues.isna().tolist() == [False] * 4 + [True]
    assert "decay" not in res.wald_test_terms().table.index
    row = next(line for line in str(sps.compare([res])).splitlines() if line.startswith("decay"))
    assert "*" not in row
    with pytest.raises(InputError, match="spec_test"):
        res.wald_test("rho = 0, decay = 0")


def half_distance(decay):
    w, distances = dense_w(decay), cdist(XY, XY)
    return min(d for d in distances[w > 0] if w[distances <= d].sum() >= N / 2)


def test_the_half_distance_and_the_plot_follow_the_decays_interval():
    res = fit()
    ends = res.conf_int(0.1).loc["decay"].to_numpy()
    assert_allclose(res.half_distance, half_distance(res.params["decay"]))
    interval = res._fitted.estimate.decay_path.half_distance_interval(1.644854)
    assert_allclose(interval, list(map(half_distance, ends)), 0.03)
    ax = res.plot_decay(alpha=0.1).axes[0]
    distances, weights = ax.lines[0].get_data()
    assert_allclose(weights, np.exp(-distances / res.params["decay"]))
    x, y = ax.collections[0].get_paths()[0].vertices.T
    assert_allclose(np.unique(y[x == x.max()]), np.exp(-x.max() / ends))
    pyplot.close("all")


@pytest.mark.parametrize("periods", [1, 2])
def test_the_fitted_weights_reproduce_the_fit(periods):
    data = sample(sps.SAR, periods=periods).sample(frac=1, random_state=0)
    data = data.assign(unit="u" + data["unit"].astype(str), y=data["y"].mask(data["unit"] == 3))
    options = {"ids": "unit", "missing": "drop"} | ({"time": "year"} if periods > 1 else {})
    res = sps.SAR.from_formula("y ~ x", data, sps.Decay(k=K), **options, **PLANAR).fit()
    again = sps.SAR.from_formula("y ~ x", data, res.fitted_weights, **options).fit()
    assert set(res.fitted_weights.unique_ids) == set(data["unit"])
    pd.testing.assert_series_equal(again.params, res.params.iloc[:-1], rtol=1e-6)


def test_a_decay_without_a_spillover_is_warned_of_and_one_without_a_use_is_refused():
    data = sample(sps.SAR).assign(y=np.random.default_rng(0).normal(size=N))
    with pytest.warns(IdentificationWarning, match="say little about the decay"):
        res = sps.SAR.from_formula("y ~ x", data, sps.Decay(k=K), **PLANAR).fit()
    draws = np.array([[0, 1, -1.05, 3], [0, 1, 0.2, -3], [0, 1, 0.1, -2.5]])
    with pytest.warns(InferenceWarning, match="33% of the draws"):
        assert_allclose(res.impacts()._averages.simulate(draws)[:, 2, 0], [1.25, 1 / 0.9], 1e-5)
    with pytest.raises(InputError, match="no Wy, WX or error process"):
        sps.SLX.from_formula("y ~ x", data, sps.Decay(), durbin=False, **PLANAR).fit()
