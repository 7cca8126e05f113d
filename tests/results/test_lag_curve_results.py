"""Impacts, predictions, draws and tests after a curved lag."""

import numpy as np
import pytest
from curve_cases import Literal, N, iterate, model, sample, weights
from numpy.linalg import inv
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.diagnostics.bootstrap import Sampler
from spsmodels.exceptions import BoundaryWarning, NotApplicableError


def effect_matrix(dense, params, durbin):
    slopes = dense.slope_terms(dense.lag) @ params[: dense.p]
    identity = np.eye(len(slopes))
    own = params[dense.p] * identity + durbin * params[dense.p + 2] * dense.w
    return inv(identity - slopes[:, None] * dense.w) @ own


@pytest.mark.parametrize(
    ("kind", "durbin", "periods"),
    [("nearest", False, 1), ("binary", True, 1), ("nearest", False, 2)],
)
def test_impacts_are_those_of_the_dense_multiplier(kind, durbin, periods):
    options = {"effects": "none"} if periods > 1 else {}
    built = model(kind, periods=periods, durbin=durbin, weights="size", **options)
    res, data = built.fit("2sls", "robust"), sample(kind, periods)
    dense = Literal(data, np.kron(np.eye(periods), weights(kind)), durbin=durbin, size=data["size"])

    def averages(params):
        matrix = effect_matrix(dense, params, durbin)
        return np.array([matrix.trace(), matrix.sum() - matrix.trace(), matrix.sum()]) / len(data)

    impacts = res.impacts()
    frame = impacts.summary_frame().xs("x", level="variable")
    assert_allclose(frame["estimate"], averages(dense.params), 1e-6)
    assert_allclose(frame["std_err"], dense.std_errors(averages, dense.p + 3), 1e-4)
    matrix = effect_matrix(dense, dense.params, durbin)
    own = matrix.diagonal()
    by_row = np.column_stack([own, matrix.sum(axis=1) - own, matrix.sum(axis=0) - own])
    assert_allclose(impacts.by_unit().iloc[:, :3], by_row.reshape(-1, N, 3).mean(axis=0), atol=1e-6)
    assert_allclose(impacts.by_order(25).loc["x"].sum(), frame["estimate"], 1e-4)
    draw = res.params.to_numpy() + res.bse.to_numpy() * np.isin(res.params.index, ["rho"])
    moved = dense.params + res.bse["rho"] * (np.arange(len(dense.params)) == 0)
    simulated = impacts._averages.simulate(draw[None])[0, :, 0]
    assert_allclose(simulated[2], averages(moved)[2], 1e-6)
    # Feedback is quadratic in a draw, which costs a small share of a standard error.
    assert abs(simulated[0] - averages(moved)[0]) < 0.1 * frame["std_err"].iloc[0]


def test_simulated_errors_are_close_to_the_delta_method():
    res = model().fit("2sls")
    simulated = res.impacts(method="simulation", nsim=400, rng=0).summary_frame()
    assert_allclose(simulated["std_err"], res.impacts().summary_frame()["std_err"], 0.15)


def test_the_shorter_series_of_a_large_map_hardly_moves_the_errors(monkeypatch):
    res = model().fit("2sls")
    full = res.impacts(method="simulation", nsim=100, rng=0).summary_frame()["std_err"]
    monkeypatch.setattr("spsmodels.impacts.curved._LARGE_MAP", 0)
    short = res.impacts(method="simulation", nsim=100, rng=0).summary_frame()["std_err"]
    assert not short.equals(full)
    assert_allclose(short, full, 0.002)


def test_predictions_are_the_fixed_point_on_any_map():
    res, dense = model().fit("2sls"), Literal(sample(), weights())
    new, w = sample().assign(x=sample()["x"] + 1), weights().T / weights().sum(axis=0).max()
    w = (w + weights()) / (w + weights()).sum(axis=1, keepdims=True)
    exog = np.column_stack([new[["x", "z"]], np.ones(N)])

    def equilibrium(params):
        return iterate(lambda lag: dense.terms(lag) @ params[:3], w, exog @ params[3:])

    prediction = res.get_prediction(new, w)
    assert_allclose(prediction.predicted_mean, y := equilibrium(dense.params), atol=1e-7)
    assert_allclose(prediction.se_mean, errors := dense.std_errors(equilibrium, 6), 1e-5)
    spread = inv(np.eye(N) - dense.slopes(w @ y)[0][:, None] * w)
    assert_allclose(prediction.se_obs**2, errors**2 + res.scale * (spread**2).sum(axis=1), 1e-5)
    with pytest.raises(NotApplicableError, match="jointly normal"):
        res.predict(new.assign(y=new["y"].mask(new.index < 3)), conditional=True)


def test_draws_solve_the_curved_model_and_rebuild_its_bends():
    res = model(weights="size", absorb="zone").fit("2sls")
    fit, signs = res._fitted.fit, np.random.default_rng(0).choice([-1, 1], (N, 2))
    problem, sampler = fit.problem, Sampler(fit, 1e-12)
    batch = sampler.wild(signs)
    mean = problem.exog @ fit.params[:2] + problem.offset(fit.params)
    errors = batch.y - np.tensordot(fit.params[2:], batch.instrumented, 1) - mean[:, None]
    assert_allclose(errors, sampler.innovations[:, None] * signs, atol=1e-9)

    res, dense = model().fit("2sls"), Literal(sample(), weights())
    y = res.simulate(1, 0, "wild")[0].to_numpy()
    errors = y - np.hstack([dense.terms(weights() @ y), dense.exog]) @ dense.params
    assert_allclose(np.abs(errors), np.abs(dense.resid) * np.sqrt(N / res.df_resid), atol=1e-7)


def test_outcome_takes_a_function():
    mean, e = sample()["x"].to_numpy(), sample()["q"].to_numpy()
    y = sps.simulate.outcome(weights(), mean, e, rho=np.arctan)
    assert_allclose(y, np.arctan(weights() @ y) + mean + e, atol=1e-12)
    with pytest.raises(NotApplicableError, match="does not settle"):
        sps.simulate.outcome(weights(), mean, e, rho=lambda lag: 2 * lag + 1)


def test_a_steep_curve_has_slopes_but_no_equilibrium():
    inputs = (sample()["x"] + sample()["q"] / 5).to_numpy()
    y = iterate(lambda lag: 1.3 * np.clip(lag, 0, 10), weights(), inputs - 2)
    with pytest.warns(BoundaryWarning, match="unique equilibrium"):
        res = model(data=sample().assign(y=y)).fit("2sls")
    assert res.lag_slope()["slope"].max() > 1
    for method in (res.impacts, res.predict, res.simulate):
        with pytest.raises(NotApplicableError, match="unique equilibrium"):
            method()


def test_the_tests_allow_for_the_curve_or_refuse():
    assert model(curve=None).fit("2sls").spec_test("reset", reps=39, rng=0).pvalue < 0.05
    res = model().fit("2sls")
    table = res.spec_tests(["bierens", "davies", "moran", "reset"], reps=19, rng=0)
    assert table["pvalue"].notna().all() and (table["estimator"] == "2SLS").all()
    # The square of Wy is fitted already, which leaves one of two polynomials to test.
    assert model(curve="quadratic").fit("2sls").spec_test("reset", order=2, reps=19).df == 1
    refused = [
        lambda: res.spec_test("j", w=weights("binary")),
        lambda: res.spec_test("reset", variant="published"),
        lambda: res.spec_test("davies", inference="asymptotic"),
        lambda: res.compare_weights(weights("binary")),
        lambda: model(cls=sps.SDM).fit("2sls").common_factor_test(),
        res.sensitivity,
    ]
    for call in refused:
        with pytest.raises(NotApplicableError, match="linear in Wy. With lag_curve=, use"):
            call()
    with pytest.raises(NotApplicableError, match="one instrumented regressor"):
        res.weak_iv_interval()
