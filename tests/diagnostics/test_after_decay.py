"""Tests after an estimated decay, the test of no spillover at any decay, and a Decay as a rival."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from panel_cases import off
from scipy.spatial.distance import cdist

import spsmodels as sps
from spsmodels.diagnostics.bootstrap import Sampler
from spsmodels.diagnostics.bootstrap.engine import multipliers
from spsmodels.estimators import Options
from spsmodels.estimators.decay.scores import DecayScores
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.selection.calls import fitting_code

pytestmark = pytest.mark.filterwarnings("ignore:.*cuts off real weight")
N, K = 100, 8
XY = np.random.default_rng(0).random((N, 2)) * 10
PLANAR = {"coords": ["X", "Y"]}
DECAY = sps.Decay(k=K)
DRAWS = {"reps": 39, "rng": 0, "progress": False}


def dense_w(decay, k=K):
    distances = cdist(XY, XY) + np.diag(np.full(N, np.inf))
    excess = distances - distances.min(axis=1, keepdims=True)
    w = np.where(distances <= np.sort(distances)[:, [k - 1]], np.exp(-excess / decay), 0)
    return w / w.sum(axis=1, keepdims=True)


@cache
def sample(name, noise=0.5):
    x, e = np.random.default_rng(1).normal(size=(2, N))
    w = dense_w(0.4)
    spread = np.linalg.inv(np.eye(N) - 0.6 * w)
    mean = 1 + 2 * x + 2 * w @ x * (name in ("SDM", "SLX"))
    e = noise * e
    y = {"OLS": mean + e, "SLX": mean + e, "SEM": mean + spread @ e}.get(name, spread @ (mean + e))
    return pd.DataFrame({"y": y, "x": x, "X": XY[:, 0], "Y": XY[:, 1], "zone": np.arange(N) % 4})


@cache
def fitted(name, method):
    return getattr(sps, name).from_formula("y ~ x", sample(name), DECAY, **PLANAR).fit(method)


@pytest.mark.parametrize("name", ["SDM", "SLX", "SEM"])
def test_one_step_takes_most_of_the_decays_score_out_of_the_draws(name):
    null = fitted(name, "adjusted")._fitted.tested
    signs = multipliers("rademacher", np.random.default_rng(0), N, 3)
    stepped, plain = (Sampler(fit).wild(signs).y for fit in (null, replace(null, decay=None)))

    def score(y):
        refit = null.refit(replace(null.problem, y=y))
        if name == "SLX":
            slope = dense_w(1.001 * null.decay.weights.value) - dense_w(null.decay.weights.value)
            return refit.innovations @ slope @ sample(name)["x"].to_numpy()
        scores = DecayScores(replace(null.decay.problem, y=y), Options("adjusted"))
        return scores.decay_score(refit.params)

    after, before = (np.linalg.norm([score(y) for y in draws.T]) for draws in (stepped, plain))
    assert after < before / 3


def test_the_tests_run_at_the_adjusted_decay_and_the_rest_are_listed_as_not_run():
    by_ml, adjusted = (fitted("SEM", method) for method in ("ml", "adjusted"))
    kinds = ["moran", "davies", "score", "moran_i", "anselin_kelejian", "decay"]
    table = by_ml.spec_tests(kinds, **DRAWS)
    assert list(table.index[table["inference"] == "bootstrap"]) == ["moran", "decay"]
    assert "kind='decay'" in table.at["davies", "points_to"]
    assert "spillover needed" in str(table)
    assert_allclose(table["statistic"], adjusted.spec_tests(kinds, **DRAWS)["statistic"], 1e-3)


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("moran", {"inference": "asymptotic"}, "default bootstrap"),
        ("reset", {"reference": "normal"}, "default bootstrap"),
        ("bierens", {"variant": "published"}, "default bootstrap"),
        ("kernel", {"pooled": False}, "default bootstrap"),
        ("moran", {"target": "outcome"}, "kind='decay'"),
        ("moran", {"w": sps.Decay("power", K)}, "kind='j'"),
        ("j", {"w": DECAY}, "Every rival"),
        ("decay", {"w": dense_w(1)}, "one Decay"),
        ("unit_root", {}, "variable="),
    ],
)
def test_refusals_name_what_works(kind, options, words):
    with pytest.raises(NotApplicableError, match=words):
        fitted("SLX", "ml").spec_test(kind, **options)


@pytest.mark.parametrize(
    ("model", "absorb"), [("SAR", None), ("SDM", "zone"), ("SLX", None), ("SEM", "zone")]
)
def test_the_decay_test_is_its_dense_formula(model, absorb):
    data = sample("OLS")
    res = sps.SLX.from_formula("y ~ x", data, dense_w(1), durbin=False, absorb=absorb, **PLANAR)
    test = res.fit().spec_test("decay", w=DECAY, model=model, **DRAWS)
    y, x = data["y"].to_numpy(), data["x"].to_numpy()
    q = off(np.column_stack([x, np.eye(4)[data["zone"]] if absorb else np.ones(N)]))
    sizes = q @ y / np.sqrt(np.diag(q) if absorb else 1 - 2 / N)
    signs = multipliers("rademacher", np.random.default_rng([0, 0]), N, 39)
    ys = np.column_stack([y, (y - q @ y)[:, None] + sizes[:, None] * signs])
    e = q @ ys
    norms = np.linalg.norm(e, axis=0)

    def statistics(w):
        lag, error = ((e * (w @ values)).sum(axis=0) / norms**2 for values in (ys, e))
        wx = w @ x @ e / norms
        scores = np.column_stack({"SAR": [lag], "SDM": [lag, wx], "SLX": [wx]}.get(model, [error]))
        for b, row in enumerate(scores):
            rest = np.delete(scores, b, axis=0)
            gap = row - rest.mean(axis=0)
            yield gap @ np.linalg.solve(np.atleast_2d(np.cov(rest.T)), gap) * 39 / 40

    curves = np.array([list(statistics(dense_w(decay))) for decay in test.details["curve"].index])
    assert_allclose(test.details["curve"], curves[:, 0], 1e-6)
    assert test.pvalue == np.mean(curves.max(axis=0) >= curves[:, 0].max())


def test_ols_has_the_decay_test_and_no_other_with_a_decay():
    ols = smf.ols("y ~ x", sample("SDM")).fit()
    test = sps.spec_test(ols, "decay", DECAY, **PLANAR, **DRAWS)
    own = fitted("SDM", "ml").spec_test("decay", **DRAWS)
    assert_allclose(test.details["curve"], own.details["curve"], 1e-6)
    assert test.pvalue == 1 / 40
    with pytest.raises(InputError, match="coords="):
        sps.spec_test(ols, "decay", DECAY)
    for call in (
        lambda: sps.spec_test(ols, "moran", DECAY, **PLANAR),
        lambda: sps.spec_tests(ols, DECAY),
        lambda: sps.diagnose(ols, DECAY, **PLANAR),
    ):
        with pytest.raises(NotApplicableError, match="OLS has no spillover"):
            call()


def test_nested_models_each_estimate_their_own_decay():
    data = sample("SDM")
    sdm = fitted("SDM", "ml")
    sar, sem = (
        cls.from_formula("y ~ x", data, DECAY, **PLANAR).fit() for cls in (sps.SAR, sps.SEM)
    )
    assert_allclose(sdm.compare_lr_test(sar)[::2], (2 * (sdm.llf - sar.llf), 1))
    assert_allclose(sdm.common_factor_test().statistic, 2 * (sdm.llf - sem.llf), 1e-6)
    p = sdm.params
    slope = np.array([0, p["rho"], 1, p["x"], 0])
    wald = (p["W_x"] + p["rho"] * p["x"]) ** 2 / (slope @ sdm.cov_params() @ slope)
    assert_allclose(sdm.common_factor_test("wald").statistic, wald, 1e-6)
    with pytest.raises(NotApplicableError, match=r"spec_test\('decay'\)"):
        sdm.compare_lr_test(smf.ols("y ~ x", data).fit())


def test_breusch_pagan_does_not_depend_on_the_units_of_the_decay():
    data = sample("SAR").assign(X=1000 * XY[:, 0], Y=1000 * XY[:, 1])
    in_metres = sps.SAR.from_formula("y ~ x", data, DECAY, **PLANAR).fit()
    tests = (res.breusch_pagan_test().statistic for res in (in_metres, fitted("SAR", "ml")))
    assert_allclose(*tests, 1e-4)


@pytest.mark.parametrize("method", ["ml", "2sls"])
def test_a_rival_decay_is_estimated_or_held_and_its_call_runs(method):
    data, w = sample("SAR"), dense_w(1e9, 2)
    res = sps.SAR.from_formula("y ~ x", data, w, **PLANAR).fit(method)
    table = res.compare_weights({"near": DECAY}, **DRAWS)
    direct = fitted("SAR", "ml" if method == "ml" else "adjusted")
    assert_allclose(table.at["near", "decay"], direct.params["decay"], 1e-6)
    assert table.at["fitted", "pvalue"] == 1 / 40
    if method == "ml":
        assert_allclose(
            table.loc["near", ["aic", "decay_se"]].tolist(), [direct.aic, direct.bse["decay"]], 1e-6
        )
    assert ("is held at" in str(table)) == (method == "2sls")
    refit = table.fits["near"]
    again = eval(fitting_code(refit._fitted, "w"), {"sps": sps, "data": data})
    assert_allclose(again.bse, refit.bse, 1e-6)


def test_a_rival_decay_is_as_strong_as_the_best_w_in_its_range():
    res = sps.SAR.from_formula("y ~ x", sample("SAR"), dense_w(1e9, 2), **PLANAR).fit()
    decays = res.spec_test("decay", w=DECAY, **DRAWS).details["curve"].index
    searched, listed = (res.spec_test("j", w=w, **DRAWS) for w in (DECAY, [*map(dense_w, decays)]))
    assert_allclose(searched.details["draws"], listed.details["draws"], 1e-6)
    assert len(searched.details["each"]) == 1


def test_sensitivity_holds_each_decay_at_its_estimate_and_says_so():
    res, power = fitted("SAR", "ml"), sps.Decay("power", K)
    table = res.sensitivity({"power": power}, progress=False)
    other = sps.SAR.from_formula("y ~ x", sample("SAR"), power, **PLANAR).fit()
    for story, kind, source in [("prewhitened", "exponential", res), ("power", "power", other)]:
        decay = source.params["decay"]
        w = sps.Decay(kind, K, decay=decay)
        direct = sps.SAR.from_formula("y ~ x", sample("SAR"), w, **PLANAR).fit("prewhitened")
        assert_allclose(table.at[("rho", story), "estimate"], direct.params["rho"], 1e-5)
        assert f"held at its estimate, {decay:.4g}" in table.attrs["legend"]


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.BoundaryWarning")
def test_the_summary_points_to_the_test_and_insists_if_rho_is_small():
    weak = sps.SAR.from_formula("y ~ x", sample("OLS"), DECAY, **PLANAR).fit()
    for res, insists in [(weak, True), (fitted("SAR", "ml"), False), (fitted("SLX", "ml"), False)]:
        text = " ".join(str(res.summary()).split())
        assert "spec_test('decay') allows for the search" in text
        assert ("Run it before you report one" in text) == insists
