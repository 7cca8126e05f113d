"""Regressors with their own W, against dense formulas."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

import spsmodels as sps
from spsmodels.exceptions import InputError, NotApplicableError, SpatialWarning
from spsmodels.selection.calls import fitting_code
from spsmodels.selection.refits import fit_like
from spsmodels.selection.revision import Revision, revised

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")

N = 40
FORMULA = "y ~ x1 + x2 + x3"
BY_HAND = FORMULA + " + W_x1 + W_x2"
PANEL = {"ids": "unit", "time": "period"}


def _links(seed, standardised):
    """An asymmetric W whose first row is an island."""
    rng = np.random.default_rng(seed)
    w = rng.uniform(0.1, 0.4, (N, N)) * (rng.random((N, N)) < 0.1)
    w[np.arange(N), (np.arange(N) + 1 + seed) % N] = 0.3
    np.fill_diagonal(w, 0)
    w = w / w.sum(axis=1, keepdims=True) if standardised else w
    w[seed] = 0
    return w


W, NEAR, TRADE = _links(0, True), _links(1, True), _links(2, False)
OWN = {"x1": NEAR, "x2": TRADE}


@cache
def _data(periods=1):
    rng = np.random.default_rng(periods)
    frames = []
    y = np.zeros(N)
    for t in range(periods):
        x1, x2, x3, z, e, east, north = rng.normal(size=(7, N))
        x2 = x2 + 2 * z
        mean = x1 + x2 + x3 + NEAR @ x1 - TRADE @ x2 + 0.3 * y
        y = np.linalg.solve(np.eye(N) - 0.4 * W, mean + 0.5 * e)
        columns = {"y": y, "x1": x1, "x2": x2, "x3": x3, "z": z, "east": east, "north": north}
        columns |= {"W_x1": NEAR @ x1, "W_x2": TRADE @ x2, "size": rng.uniform(1, 3, N)}
        frames.append(pd.DataFrame(columns).assign(unit=range(N), period=t, zone=np.arange(N) % 3))
    return pd.concat(frames, ignore_index=True)


def _fit(periods=1, method="ml", durbin=OWN, w=W, **options):
    options |= PANEL if periods > 1 else {}
    return sps.SDM.from_formula(FORMULA, _data(periods), w, durbin=durbin, **options).fit(method)


def _effects(params, x, v, rho=None):
    """The matrix of the effects of x, which v lags."""
    rho = params["rho"] if rho is None else rho
    return np.linalg.solve(np.eye(N) - rho * W, params[x] * np.eye(N) + params[f"W_{x}"] * v)


def _averages(matrix):
    direct, total = np.trace(matrix) / N, matrix.sum() / N
    return np.array([direct, total - direct, total])


def _mean(params, data, w, near, trade):
    x = data.assign(Intercept=1, W_x1=near @ data["x1"], W_x2=trade @ data["x2"])
    beta = params.drop("rho")
    return np.linalg.solve(np.eye(N) - params["rho"] * w, x[beta.index] @ beta)


@pytest.mark.parametrize(
    ("periods", "method", "options"),
    [
        *((1, method, {}) for method in ("ml", "adjusted", "2sls", "gmm", "prewhitened")),
        (1, "ml", {"absorb": "zone", "weights": "size"}),
        (4, "adjusted", {}),
        (4, "ml", {"effects": "random"}),
        (4, "ml", {"dynamic": True}),
    ],
)
def test_the_fit_is_that_of_columns_lagged_by_hand(periods, method, options):
    res = _fit(periods, method, **options)
    options = options | (PANEL if periods > 1 else {})
    by_hand = sps.SAR.from_formula(BY_HAND, _data(periods), W, **options).fit(method)
    assert list(res.params.index) == list(by_hand.params.index)
    assert_allclose(res.params, by_hand.params, rtol=1e-7)
    assert_allclose(res.bse, by_hand.bse, rtol=1e-6)


def test_an_endogenous_regressor_has_instruments_lagged_by_its_own_w():
    data = _data()
    options = {"durbin": {"x2": TRADE}, "endogenous": "x2", "instruments": "z"}
    res = sps.SDM.from_formula("y ~ x1 + x2", data, W, **options).fit("2sls", w_lags=1)
    own = data[["x1", "z"]].to_numpy()
    h = np.column_stack([np.ones(N), own, W @ own, TRADE @ own])
    z = np.column_stack([np.ones(N), data[["x1", "x2", "W_x2"]], W @ data["y"]])
    assert_allclose(res.params, np.linalg.lstsq(h @ np.linalg.pinv(h) @ z, data["y"])[0])


def test_the_models_own_w_gives_the_plain_model():
    res = _fit(durbin={"x2": sparse.csr_array(W), "x1": W})
    plain = _fit(durbin="x1 + x2")
    assert res.params.equals(plain.params)
    assert fitting_code(res._fitted, "w") == fitting_code(plain._fitted, "w")


def test_each_w_is_matched_by_its_ids_and_described():
    order = np.random.default_rng(0).permutation(N)
    shuffled = pd.DataFrame(TRADE).iloc[order, order]
    res = _fit(durbin={"x1": NEAR, "x2": shuffled}, ids="unit")
    assert_allclose(res.params, _fit().params)
    assert "W in W_x2:" in str(res.summary())
    assert "unstandardised" in res._fitted.labels.weights["W in W_x2"]


def test_one_regressor_can_have_several_w():
    res = _fit(durbin={"x1": {"near": NEAR, "own": W}, "x2": [TRADE, NEAR]})
    assert list(res.params.index[4:-1]) == ["W_near_x1", "W1_x2", "W_own_x1", "W2_x2"]
    assert_allclose(res.model.exog[:, 7], NEAR @ _data()["x2"])


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_impacts_follow_each_regressors_w(form):
    res = _fit(durbin={x: form(v) for x, v in OWN.items()}, w=form(W))
    impacts = res.impacts()
    table = impacts.summary_frame()
    by_unit = impacts.by_unit()
    for x, v in OWN.items():
        effects = _effects(res.params, x, v)
        assert_allclose(table["estimate"].xs(x, level=1), _averages(effects))
        steps = (
            1e-6 * row for _, row in pd.DataFrame(np.eye(7), columns=res.params.index).iterrows()
        )
        slopes = [_averages(_effects(res.params + h, x, v) - effects) / 1e-6 for h in steps]
        variances = np.diag(np.transpose(slopes) @ res.cov_params().to_numpy() @ slopes)
        assert_allclose(table["std_err"].xs(x, level=1), np.sqrt(variances), rtol=1e-4)
        assert_allclose(by_unit[f"{x}_received"], effects.sum(axis=1) - np.diag(effects), atol=1e-9)
        assert_allclose(by_unit[f"{x}_emitted"], effects.sum(axis=0) - np.diag(effects), atol=1e-9)
        rho, beta, gamma = res.params[["rho", x, f"W_{x}"]]
        second = _averages(beta * rho**2 * W @ W + gamma * rho * W @ v)
        assert_allclose(impacts.by_order(2).loc[x].loc[2], second)


def test_a_dynamic_panel_carries_the_lags_forward():
    res = _fit(4, dynamic=True)
    p = res.params
    carry = np.linalg.solve(np.eye(N) - p["rho"] * W, p["tau"] * np.eye(N) + p["eta"] * W)
    short = _effects(p, "x2", TRADE)
    path = res.impacts(horizon="short").path(1)["estimate"].xs("x2", level=1)
    assert_allclose(path.xs(1, level=1), _averages(short + carry @ short))
    long = res.impacts(horizon="long").summary_frame()["estimate"].xs("x2", level=1)
    assert_allclose(long, _averages(np.linalg.solve(np.eye(N) - carry, short)))
    coming = _data(4).query("period == 3").assign(period=4)
    moved = coming.assign(x2=coming["x2"] + coming["z"])
    change = np.ravel(res.forecast(exog=moved)) - np.ravel(res.forecast(1))
    assert_allclose(change, short @ coming["z"], atol=1e-9)


def test_predictions_on_new_data_and_on_a_new_map():
    res = _fit()
    new = _data().assign(x1=_data()["z"], x2=_data()["east"])
    assert_allclose(res.predict(new), _mean(res.params, new, W, NEAR, TRADE))
    on_map = res.predict(new, NEAR, durbin={"x2": TRADE.T, "x1": W})
    assert_allclose(on_map, _mean(res.params, new, NEAR, W, TRADE.T))
    with pytest.raises(InputError, match=r"its own durbin\['x1'\]"):
        res.predict(new, NEAR)
    shared = _fit(durbin={"x1": NEAR, "x2": NEAR})
    with pytest.raises(InputError, match="must on the new map too"):
        shared.predict(new, W, durbin=OWN)


def test_islands_of_every_w_are_treated():
    assert _fit(islands="drop").nobs <= N - 3
    res = _fit(islands="intercept")
    assert_allclose(res.model.exog[:, 4:7], np.eye(N)[:, :3])
    assert_allclose(res.predict(_data()), res.predict())


@pytest.mark.parametrize("periods", [1, 4])
def test_a_saved_fit_keeps_each_w(periods, tmp_path):
    options = {"durbin": OWN, "w_error": NEAR.T / 3} | (PANEL if periods > 1 else {})
    res = sps.SAC.from_formula(FORMULA, _data(periods), W, **options).fit()
    res.save(tmp_path / "fit")
    loaded = sps.load(tmp_path / "fit")
    assert_allclose(loaded.impacts().summary_frame(), res.impacts().summary_frame())
    assert_allclose(loaded.predict(_data(periods)), res.predict())
    assert_allclose(loaded.resid, res.resid)


def test_an_estimated_decay_leaves_the_other_w_fixed():
    decay = sps.Decay("exponential", k=8)
    options = {"w": decay, "coords": ["east", "north"]}
    res = _fit(durbin={"x1": sps.Decay("exponential", k=8), "x2": TRADE}, **options)
    formula = FORMULA + " + W_x2"
    by_hand = sps.SDM.from_formula(formula, _data(), durbin="x1", **options).fit()
    assert_allclose(res.params, by_hand.params[res.params.index], rtol=1e-4)
    assert_allclose(res.bse, by_hand.bse[res.params.index], rtol=1e-3)
    assert_allclose(res.predict(_data()), by_hand.predict(), rtol=1e-3)


@pytest.mark.parametrize("w", [W, [W, W.T / 3]])
@pytest.mark.parametrize("change", ["rival", "durbin", "term"])
def test_the_call_of_a_revised_model_gives_it(w, change):
    durbin = {"x1": [NEAR, W], "x2": TRADE}
    res = _fit(method="adjusted", durbin=durbin, w=w)._fitted
    rivals = {"other": _links(3, True)}
    revision = {
        "rival": Revision(rival=("other", res.data.rivals(rivals)["other"])),
        "durbin": Revision(durbin=("x3",)),
        "term": Revision(added="np.exp(x2 / 4)", dropped="x2"),
    }[change]
    refit = fit_like(res, revised(res.model, revision))
    code = fitting_code(refit, "rivals['other']" if change == "rival" else "w")
    names = {"sps": sps, "np": np, "data": _data(), "w": w, "durbin": durbin, "rivals": rivals}
    with warnings.catch_warnings(action="ignore", category=SpatialWarning):
        again = eval(code, names)
    assert list(again.params.index) == list(refit.labels.names)
    assert_allclose(again.params, refit.estimate.params)
    assert any(np.array_equal(v.matrix.toarray(), TRADE) for v in refit.problem.durbin_w)


@pytest.mark.parametrize(
    ("durbin", "message"),
    [
        ({}, "must map the names"),
        ({"x9": NEAR}, "not a regressor"),
        ({"x1": True}, "not a W"),
        ({"x1": NEAR, "x1 + x2": TRADE}, "Two keys"),
        ({"x1": NEAR[1:, 1:]}, r"durbin\['x1'\]"),
        ({"x1": sps.Decay()}, "only the decay of the model's w"),
    ],
)
def test_a_bad_dict_is_refused(durbin, message):
    with pytest.raises(InputError, match=message):
        _fit(durbin=durbin, coords=["east", "north"])


def test_what_needs_one_w_is_refused():
    with pytest.raises(NotApplicableError, match="one W"):
        _fit(durbin={"x1 + x2 + x3": [W, NEAR]}).common_factor_test()
    with pytest.raises(NotApplicableError, match="same in all periods"):
        _fit(4, durbin={"x1": {0: W, 1: NEAR, 2: W, 3: NEAR}}, dynamic=True)


def test_a_curved_lag_has_impacts_through_each_w():
    res = _fit(method="2sls", lag_curve="quadratic")
    lag = W @ _data()["y"]
    slopes = res.lag_slope(at=lag)["slope"].to_numpy()
    inverse = np.linalg.inv(np.eye(N) - slopes[:, None] * W)
    table = res.impacts().summary_frame()["estimate"]
    for x, v in OWN.items():
        effects = inverse @ (res.params[x] * np.eye(N) + res.params[f"W_{x}"] * v)
        assert_allclose(table.xs(x, level=1), _averages(effects))
