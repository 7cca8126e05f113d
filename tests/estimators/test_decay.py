"""An estimated decay, against the dense likelihood and the dense adjusted scores."""

import io
import json
from pathlib import Path

import dense
import numpy as np
import pandas as pd
import pytest
from decay_cases import PLANAR, XY, K, N, dense_w, regressors, sample
from numpy.linalg import inv
from numpy.testing import assert_allclose
from panel_cases import ignoring, off
from scipy.spatial.distance import cdist

import spsmodels as sps
from spsmodels.exceptions import BoundaryWarning, DataWarning, InputError, NotApplicableError
from spsmodels.linalg import thresholds

pytestmark = pytest.mark.filterwarnings("ignore:.*cuts off real weight")


def normal_covariance(moments, res):
    """The inverse information of independent normal columns with this mean and shape."""
    mean, shape = moments(res.params)
    slope = dense.jacobian(lambda p: moments(p)[0].reshape(len(mean), -1), res.params)
    bends = [*dense.jacobian(lambda p: moments(p)[1], res.params).T, shape]
    parts = np.linalg.solve(shape, np.array(bends))
    information = slope.shape[1] * np.einsum("aij,bji->ab", parts, parts) / 2
    information[:-1, :-1] += np.einsum("ita,ij,jtb->ab", slope, inv(res.scale * shape), slope)
    return inv(information)[:-1, :-1]


@pytest.mark.parametrize("kind", ["exponential", "power"])
@pytest.mark.parametrize("cls", [sps.SAR, sps.SDM, sps.SLX, sps.SEM])
def test_ml_maximises_the_normal_density_and_has_its_information(cls, kind):
    data = sample(cls, kind)
    res = cls.from_formula("y ~ x", data, sps.Decay(kind, k=K), **PLANAR).fit()

    def moments(params):
        w = dense_w(params["decay"], kind)
        return dense.moments(params, regressors(data, params, w), w)

    def density(params):
        w = dense_w(params["decay"], kind)
        return dense.log_density(data["y"].to_numpy(), params, regressors(data, params, w), w)

    assert_allclose(res.llf, density(res.params), 1e-10)
    assert_allclose(dense.jacobian(density, res.params) * res.bse, 0, atol=1e-3)
    assert_allclose(res.cov_params(), normal_covariance(moments, res), 1e-5, 1e-9)


@pytest.mark.parametrize("cls", [sps.SAR, sps.SDM])
def test_the_adjusted_score_of_the_decay_is_zero(cls):
    data = sample(cls)
    res = cls.from_formula("y ~ x", data, sps.Decay(k=K), **PLANAR).fit("adjusted")
    rho, decay, y = res.params["rho"], res.params["decay"], data["y"].to_numpy()
    w, v = dense_w(decay), (dense_w(decay + 1e-6) - dense_w(decay - 1e-6)) / 2e-6
    x, s = regressors(data, res.params, w), np.eye(N) - rho * w
    q = off(x)
    e = q @ s @ y
    k = rho * v + rho**2 * v @ w
    instrument = v @ (rho * inv(s) @ (s @ y - e) + res.params.get("W_x", 0) * x[:, 1])
    score = e @ instrument + e @ (k - dense.centring(q, np.diag(q @ k))) @ e
    assert abs(score / res.scale * res.bse["decay"]) < 1e-3
    given = cls.from_formula("y ~ x", data, w).fit("adjusted")
    assert_allclose(res.params.iloc[:-1], given.params, 1e-6)


def test_slx_has_the_sandwich_of_non_linear_least_squares():
    data = sample(sps.SLX)
    res = sps.SLX.from_formula("y ~ x", data, sps.Decay(k=K), **PLANAR).fit(cov_type="HC0")
    slopes = dense.jacobian(
        lambda p: regressors(data, p, dense_w(p["decay"])) @ p.iloc[:-1], res.params
    )
    influence = np.linalg.pinv(slopes) * res.resid.to_numpy()
    assert_allclose(res.cov_params(), influence @ influence.T, 1e-5)


@pytest.mark.parametrize(
    ("periods", "options"),
    [(1, {"absorb": "zone", "weights": "size"}), (3, {"ids": "unit", "time": "year"})],
)
def test_with_effects_no_other_decay_is_likelier(periods, options):
    data = sample(sps.SDM, periods=periods)
    data = data.drop(index=N + 4, errors="ignore").sample(frac=1, random_state=0)
    options = options if periods > 1 else options | {"ids": "unit"}

    def fit(w, **more):
        return sps.SDM.from_formula("y ~ x", data, w, **options, **more).fit()

    with ignoring(DataWarning):
        res = fit(sps.Decay(k=K), **PLANAR)
        decay = res.params["decay"]
        below, same, above = (fit(dense_w(decay * factor)) for factor in (0.99, 1, 1.01))
    assert_allclose(res.params.iloc[:-1], same.params, 1e-6)
    assert_allclose(res.predict(), same.predict(), 1e-6)
    assert below.llf < same.llf > above.llf


def test_a_two_way_panel_has_the_information_of_its_contrasts():
    data = sample(sps.SAR, periods=3)
    model = sps.SAR.from_formula("y ~ x", data, sps.Decay(k=K), ids="unit", time="year", **PLANAR)
    res = model.fit(cov_type="nonrobust")
    across, over = (np.linalg.svd(off(np.ones((n, 1))))[0][:, :-1] for n in (N, 3))
    x = across.T @ data["x"].to_numpy().reshape(3, N).T @ over

    def moments(params):
        spread = inv(np.eye(N - 1) - params["rho"] * across.T @ dense_w(params["decay"]) @ across)
        return spread @ x * params["x"], spread @ spread.T

    assert_allclose(res.cov_params(), normal_covariance(moments, res), 1e-5, 1e-9)


@pytest.mark.parametrize(("k", "cutoff"), [(K, None), (None, 1.0), (4, 1.0)])
def test_a_fixed_decay_is_an_ordinary_w(k, cutoff):
    data = sample(sps.SAR)
    given = (
        sps.Decay("power", k, cutoff, decay=1.5),
        dense_w(1.5, "power", k or N, cutoff or np.inf),
    )
    ours, plain = (sps.SEM.from_formula("y ~ x", data, w, **PLANAR).fit("gmm") for w in given)
    assert_allclose(ours.cov_params(), plain.cov_params(), 1e-7)
    assert_allclose(ours.params, plain.params, 1e-7)


def test_ties_count_as_neighbours_so_the_rows_order_changes_nothing():
    data = sample(sps.SAR).assign(X=lambda d: d["unit"] % 10, Y=lambda d: d["unit"] // 10)
    first, second = (
        sps.SLX.from_formula("y ~ x", rows, sps.Decay(k=6, decay=1.0), **PLANAR).fit().params
        for rows in (data, data[::-1])
    )
    assert_allclose(first, second, 1e-10)


def test_the_summary_the_interval_and_the_saved_file():
    res = sps.SDM.from_formula("y ~ x", sample(sps.SDM), sps.Decay(k=K), **PLANAR).fit()
    decay = res.params["decay"]
    w, distances = dense_w(decay), cdist(XY, XY)
    half = min(d for d in distances[w > 0] if w[distances <= d].sum() >= N / 2)
    assert f"within a distance of {half:.4g}" in str(res.summary())
    margins = np.array([-1, 1]) * 1.959964 * res.bse["decay"] / decay
    assert_allclose(res.conf_int().loc["decay"], decay * np.exp(margins), 1e-6)
    res.save(file := io.BytesIO())
    loaded = sps.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(res.summary())
    assert_allclose(
        loaded.get_robustcov_results("HC0").bse, res.model.fit(cov_type="HC0").bse, 1e-4
    )


def test_an_edge_and_a_cut_tail_are_warned_of():
    data = sample(sps.SLX)
    for decay, words in [(-1.0, "edge of its range.*Raise k"), (2.0, "k=12 cuts off real weight")]:
        y = data["x"] + 20 * dense_w(decay) @ data["x"] + 0.1 * data["y"]
        with pytest.warns(BoundaryWarning, match=words):
            sps.SLX.from_formula("y ~ x", data.assign(y=y), sps.Decay(k=K), **PLANAR).fit()


def test_refusals_name_the_fix():
    data = sample(sps.SAR)

    def model(w, cls=sps.SAR, rows=data, coords=("X", "Y")):
        return cls.from_formula("y ~ x", rows, w, coords=coords)

    for words, call in {
        "with coords=": lambda: model(sps.Decay(), coords=None),
        "one W": lambda: model([sps.Decay(), dense_w(1)]),
        "Raise it": lambda: model(sps.Decay(cutoff=1e-6)),
        "share a location": lambda: model(sps.Decay("power"), rows=sample(sps.SAR, periods=2)),
        "positive number": lambda: sps.Decay(cutoff=-1),
        "Unknown kind": lambda: sps.Decay("gaussian"),
    }.items():
        with pytest.raises(InputError, match=words):
            call()
    with pytest.raises(NotApplicableError, match="then fix it"):
        model(sps.Decay(), sps.SAC)
    with pytest.raises(NotApplicableError, match="method='ml' or 'adjusted'"):
        model(sps.Decay()).fit("2sls")


def test_slx_on_a_ring_is_spregs_nslx():
    stored = json.loads((Path(__file__).parents[1] / "stored" / "nslx.json").read_text())
    w = sps.Decay(k=stored["k"])
    res = sps.SLX.from_formula("y ~ x", pd.DataFrame(stored["data"]), w, **PLANAR).fit()
    assert_allclose(res.params, pd.Series(stored["params"]), 1e-5)
    assert_allclose(res.llf, stored["llf"], 1e-9)


def test_sparse_trials_find_what_dense_ones_do(monkeypatch):
    options = {"weights": "size", **PLANAR}
    model = sps.SAR.from_formula("y ~ x", sample(sps.SAR), sps.Decay(k=K), **options)
    by_eigenvalues = model.fit()
    monkeypatch.setattr(thresholds, "DENSE_ONCE", 0)
    by_factors = model.fit()
    assert by_factors._fitted.estimate.backend == "factorised"
    # The search stops within 1e-4 standard errors of the maximum.
    assert_allclose((by_factors.params - by_eigenvalues.params) / by_factors.bse, 0, atol=1e-4)
    assert_allclose(by_factors.bse, by_eigenvalues.bse, 1e-4)
    assert_allclose(by_factors.conf_int(), by_eigenvalues.conf_int(), 2e-3)
