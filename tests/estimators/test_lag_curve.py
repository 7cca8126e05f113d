"""The fit of a curved lag, its slopes and its test of linearity."""

import pickle

import numpy as np
import pandas as pd
import pytest
from curve_cases import Literal, N, model, sample, weights
from numpy.testing import assert_allclose
from scipy import stats

import spsmodels as sps
from spsmodels.exceptions import (
    BoundaryWarning,
    InputError,
    NotApplicableError,
    WeakInstrumentWarning,
)

AT = np.array([-2.0, 0.5, 3.0])
Z = stats.norm.isf(0.025)


def dummies(data, *factors):
    return np.hstack([pd.get_dummies(data[factor]).to_numpy(float) for factor in factors])


@pytest.mark.parametrize("curve", ["quadratic", "spline"])
@pytest.mark.parametrize("case", ["plain", "binary", "SDM", "weights", "endogenous", "panel"])
def test_slopes_and_linearity_are_those_of_dense_2sls(curve, case):
    kind, periods = "binary" if case == "binary" else "nearest", 1 + (case == "panel")
    data = sample(kind, periods)
    options, literal = {
        "SDM": ({"cls": sps.SDM}, {"durbin": True}),
        "weights": (
            {"weights": "size", "absorb": "zone"},
            {"size": data["size"], "dummies": dummies(data, "zone")},
        ),
        "endogenous": ({"endogenous": "z", "instruments": "q"}, {"exogenous": ["x", "q"]}),
        "panel": ({"effects": "time"}, {"dummies": dummies(data, "year")}),
    }.get(case, ({}, {}))
    res = model(kind, curve, periods=periods, **options).fit("2sls", "robust")
    w = np.kron(np.eye(periods), weights(kind))
    dense = Literal(data, w, curve, **literal)
    slopes, errors = dense.slopes(AT)
    ends = [slopes - Z * errors, slopes + Z * errors]
    if curve == "spline":
        finer, errors = Literal(data, w, centiles=(10, 30, 50, 70, 90), **literal).slopes(AT)
        ends += [finer - Z * errors, finer + Z * errors]
    expected = np.column_stack([slopes, np.min(ends, axis=0), np.max(ends, axis=0)])
    assert_allclose(res.lag_slope(AT), expected, atol=1e-6)
    assert_allclose(res.params[["x", "z"]], dense.params[dense.p :][:2], 1e-7)
    average = dense.slopes(dense.lag[w.any(axis=1)])[0].mean()
    assert_allclose(res.params["rho"], average, 1e-6)
    bends = slice(1, dense.p)
    wald = dense.params[bends] @ np.linalg.solve(dense.cov[bends, bends], dense.params[bends])
    test = res.linearity_test()
    assert_allclose([test.statistic, test.pvalue], [wald, stats.chi2.sf(wald, dense.p - 1)], 1e-5)


@pytest.mark.parametrize("kind", ["nearest", "binary"])
def test_a_piecewise_line_is_dense_2sls_on_hinges(kind):
    # Ten slopes are too many for 150 rows, and the fit says so.
    with pytest.warns(WeakInstrumentWarning), pytest.warns(BoundaryWarning):
        res = model(kind, "piecewise").fit("2sls", "robust")
    dense = Literal(sample(kind), weights(kind), "piecewise")
    slopes, errors = dense.slopes(AT)
    expected = np.column_stack([slopes, slopes - Z * errors, slopes + Z * errors])
    assert_allclose(res.lag_slope(AT), expected, atol=1e-6)
    assert_allclose(res.params["bend_10":], dense.params[1:10], 1e-6)
    assert_allclose(res.resid, dense.resid, atol=1e-7)
    # Tied values of Wy lie on a knot, where the slope is that to the right.
    average = dense.slopes(dense.lag[weights(kind).any(axis=1)] + 2e-5)[0].mean()
    assert_allclose(res.params["rho"], average, 1e-6)


def test_the_bends_are_what_the_tails_add_to_rho():
    res = model().fit("2sls")
    tails = res.params["rho"] + res.params[["bend_low", "bend_high"]]
    assert_allclose(res.lag_slope([-100, 100])["slope"], tails)
    assert f"{res.linearity_test().pvalue:.3f}" in str(res.summary()).split("linear lag")[1][:30]


@pytest.mark.parametrize("curve", ["quadratic", "spline"])
def test_the_curve_ignores_the_zero_and_the_units_of_y(curve):
    res = model(curve=curve).fit("2sls")
    moved = model(curve=curve, data=sample().assign(y=1e3 * sample()["y"] + 1e7)).fit("2sls")
    assert_allclose(moved.params["rho":], res.params["rho":], 1e-7)
    assert_allclose(moved.lag_slope(), res.lag_slope(), atol=1e-7)
    assert_allclose(moved.predict(), 1e3 * res.predict() + 1e7, 1e-10)


def test_a_straight_curve_is_2sls():
    straight, plain = (model(curve=curve).fit("2sls") for curve in ("linear", None))
    assert straight.params.equals(plain.params) and straight.bse.equals(plain.bse)
    assert straight.impacts().summary_frame().equals(plain.impacts().summary_frame())
    for res in (straight, plain):
        assert_allclose(res.lag_slope(1).iloc[0], [res.params["rho"], *res.conf_int().loc["rho"]])
        with pytest.raises(NotApplicableError, match="not curved"):
            res.linearity_test()


def test_the_test_of_linearity_follows_the_covariance():
    located = model(coords=["east", "north"])
    res = located.fit("2sls", "cluster", cov_kwds={"groups": np.arange(N) % 50}, use_t=True)
    assert_allclose(res.linearity_test().pvalue, res.f_test("bend_low, bend_high").pvalue)
    res = located.fit("2sls", "scpc")
    assert_allclose(res.linearity_test().pvalue, min(2 * res.pvalues["bend_low":].min(), 1))


def test_saving_keeps_the_curve():
    res = model(weights="size").fit("2sls")
    loaded = pickle.loads(pickle.dumps(res))
    assert loaded.predict().equals(res.predict())
    loaded.remove_data()
    loaded = pickle.loads(pickle.dumps(loaded))
    assert loaded.lag_slope().equals(res.lag_slope())
    assert str(loaded.summary()) == str(res.summary())


def test_tied_lags_get_distinct_knots_or_a_refusal():
    censored = sample().assign(y=(sample()["y"] - 4).clip(lower=0))
    assert (weights() @ censored["y"] == 0).mean() > 0.35
    assert (np.diff(model(data=censored)._labels.curve.knots) > 0).all()
    with pytest.raises(InputError, match="only 2 distinct values"):
        model(data=sample().assign(y=1.0 * (np.arange(N) == weights().sum(axis=0).argmax())))


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.BoundaryWarning")
def test_weak_instruments_for_the_bends_are_reported():
    noise = sample().assign(y=np.random.default_rng(0).normal(size=N))
    with pytest.warns(WeakInstrumentWarning, match="simpler curve") as caught:
        model(data=noise).fit("2sls")
    assert any("bend_low" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("method", ["ml", "adjusted", "gmm", "prewhitened"])
def test_other_methods_point_to_2sls(method):
    with pytest.raises(NotApplicableError, match=r"fit\('2sls'\)"):
        model().fit(method)


@pytest.mark.parametrize(
    "options",
    [
        {"cls": sps.SEM},
        {"cls": sps.SAC},
        {"periods": 2, "effects": "random"},
        {"periods": 3, "effects": "difference"},
        {"periods": 3, "dynamic": True},
    ],
)
def test_other_models_are_refused(options):
    with pytest.raises(NotApplicableError, match="lag_curve="):
        model(**options)


def test_bad_arguments_are_named():
    with pytest.raises(InputError, match="lag_curve"):
        model(curve="cubic")
    for at in ("low", [], [np.nan], [[1, 2]]):
        with pytest.raises(InputError, match="at="):
            model().fit("2sls").lag_slope(at)
