"""Absorbed effects and observation weights."""

import json
import pickle
import tracemalloc

import dense
import numpy as np
import pandas as pd
import pytest
from cases import CRIME, DATA, KINDS, SHAPES, real, synthetic, weights
from numpy.testing import assert_allclose
from scipy import linalg

import spsmodels as sps
from spsmodels.core import group_effects
from spsmodels.data.formula import design as design_module
from spsmodels.exceptions import (
    CollinearityWarning,
    DataWarning,
    IdentificationWarning,
    InferenceWarning,
    InputError,
    NotApplicableError,
    TooLargeError,
)

PEERS = json.loads((DATA / "peers.json").read_text())
OTHER = sps.simulate.nearest_neighbours(121, 3, 5).toarray()
MODELS = [
    (sps.SAR, {}),
    (sps.SDM, {"durbin": "x1 + x2"}),
    (sps.SLX, {"durbin": "x1"}),
    (sps.SEM, {}),
    (sps.SARMA, {}),
    (sps.SAC, {"w_error": OTHER}),
]
BOTH = {"absorb": "zone + year"}
pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.IdentificationWarning")


def zoned(w):
    rng = np.random.default_rng(1)
    data = synthetic(w, ma=0.2).assign(zone=np.arange(121) // 11, year=rng.choice(list("abc"), 121))
    return data.assign(y=data["y"] + data["zone"] % 3, size=rng.lognormal(size=121))


def dummies_of(data):
    return pd.get_dummies(data[["zone", "year"]].astype(str)).to_numpy(float)


@pytest.mark.parametrize("method", ["adjusted", "gmm"])
@pytest.mark.parametrize(("case", "model"), list(enumerate(MODELS)))
@pytest.mark.parametrize("weighted", [{}, {"weights": "size"}])
def test_absorbing_equals_the_dummies(case, model, method, weighted):
    (cls, options), w = model, weights(SHAPES[case % 4])
    data = zoned(w)
    short = cls.from_formula("y ~ x1 + x2", data, w, **BOTH, **options, **weighted).fit(method)
    long = cls.from_formula("y ~ C(zone) + year + x1 + x2", data, w, **options, **weighted).fit(
        method
    )
    names = short.params.index
    assert list(names[:2]) == ["x1", "x2"] and short.df_resid == long.df_resid
    assert_allclose(short.params, long.params[names], 1e-6)
    assert_allclose(short.bse, long.bse[names], 1e-6)
    assert_allclose(short.resid, long.resid, atol=1e-6)
    assert_allclose(short.impacts().total, long.impacts().total[["x1", "x2"]], 1e-6)
    new = data.assign(x1=data["x1"] ** 2, year="a", y=data["y"].where(data.index % 5 > 0))
    loaded = pickle.loads(pickle.dumps(short))
    for conditional in (False, True):
        found, expected = (res.predict(new, conditional=conditional) for res in (loaded, long))
        assert_allclose(found, expected, atol=1e-6)
    assert_allclose(
        short.estimated_effects["estimated_effects"],
        long.model.exog[:, :13] @ long.params.iloc[:13],
        atol=1e-6,
    )


def test_intervals_of_predictions_carry_the_effects_errors():
    w = weights("asymmetric")
    short, long = (
        sps.SAR.from_formula(f, zoned(w), w, **options)
        .fit("adjusted", "nonrobust")
        .get_prediction()
        for f, options in (("y ~ x1", BOTH), ("y ~ C(zone) + year + x1", {}))
    )
    assert_allclose(short.summary_frame(), long.summary_frame(), 1e-5)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("cov_type", ["nonrobust", "robust", "HC1", "HC3"])
def test_2sls_is_that_with_dummies_which_are_not_lagged(shape, cov_type):
    w = weights(shape)
    data = zoned(w)
    options = {"endogenous": "v", "instruments": "z1 + z2"}
    res = sps.SAR.from_formula("yv ~ x1 + v", data, w, **BOTH, **options).fit("2sls", cov_type)
    y, base, d = data["yv"].to_numpy(), data[["x1", "z1", "z2"]].to_numpy(), dummies_of(data)[:, 1:]
    z = np.column_stack([data[["x1", "v"]], w @ y, d])
    delta, u, fitted = dense.two_stage(y, z, np.hstack([d, base, w @ base, w @ w @ base]))
    squares = {
        "nonrobust": u @ u / 105,
        "robust": u**2,
        "HC1": u**2 * 121 / 105,
        "HC3": (u / (1 - np.diag(dense.projector(fitted)))) ** 2,
    }[cov_type]
    solve = np.linalg.pinv(fitted)[:3]
    assert_allclose(res.params, delta[:3], 1e-8)
    assert_allclose(res.cov_params(), (solve * squares) @ solve.T, 1e-7)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(("cls", "options"), [MODELS[0], *MODELS[3:]])
def test_ml_solves_the_dense_adjusted_equations(cls, options, shape):
    w = weights(shape)
    data = zoned(w)
    res = cls.from_formula("y ~ x1 + x2", data, w, **BOTH, **options).fit()
    given = data["y"].to_numpy(), data[["x1", "x2"]].to_numpy(), dummies_of(data)
    scores = dense.within_scores(res.params.iloc[2:], *given, w, options.get("w_error", w))
    assert (np.abs(scores * res.bse.iloc[2:]) < 1e-5).all()
    assert_allclose(res.scale, (res.innovations**2).sum() / 108)


@pytest.mark.parametrize("shape", SHAPES)
def test_mls_covariance_and_likelihood_for_any_w(shape):
    w = weights(shape)
    data = zoned(w)
    res = sps.SAR.from_formula("y ~ x1 + x2", data, w, **BOTH).fit()
    q, s2 = np.eye(121) - dense.projector(dummies_of(data)), res.scale
    s = np.eye(121) - res.params["rho"] * w
    g = w @ np.linalg.inv(s)
    z = q @ np.column_stack([data[["x1", "x2"]], g @ (s @ data["y"] - res.resid)])
    shared = linalg.block_diag(z.T @ z / s2, 108 / (2 * s2**2))
    shared[2, 3] = shared[3, 2] = np.trace(q @ g) / s2
    shared[2, 2] += np.trace(q @ g @ q @ g.T)
    slope, spread = (shared + np.diag([0, 0, np.trace(q @ g @ p @ g), 0]) for p in (np.eye(121), q))
    assert_allclose(
        res.cov_params(), (np.linalg.inv(slope) @ spread @ np.linalg.inv(slope))[:3, :3], 1e-6
    )
    assert_allclose(res.llf, -54 * (np.log(2 * np.pi * s2) + 1) + np.trace(q @ linalg.logm(s)).real)
    assert_allclose(res.model.fit(cov_type="robust").bse, res.bse, 0.4)


@pytest.mark.parametrize("cls", [sps.SAR, sps.SDM, sps.SEM, sps.SAC, sps.SARMA])
def test_ml_is_lee_and_yus_on_a_stacked_panel(cls):
    """That is plain ML on orthonormal contrasts over the periods and over the units."""
    w = sps.simulate.nearest_neighbours(30, 4, 0).toarray()
    stacked = np.kron(np.eye(4), w)
    data = synthetic(stacked, ma=0.2).assign(unit=np.arange(120) % 30, year=np.arange(120) // 30)
    res = cls.from_formula("y ~ x1 + x2", data, stacked, absorb="unit + year").fit()
    contrasts = np.kron(linalg.helmert(4), linalg.helmert(30))
    y, x = contrasts @ data["y"], contrasts @ data[["x1", "x2"]].to_numpy()
    small = contrasts @ stacked @ contrasts.T
    given = (x if cls is not sps.SDM else np.hstack([x, small @ x])), small
    assert_allclose(res.llf, dense.log_density(y, res.params, *given))
    slope = dense.jacobian(lambda p: dense.log_density(y, p, *given), res.params)
    assert (np.abs(slope * res.bse) < 1e-5).all()
    assert_allclose(
        res.cov_params(), dense.gaussian_covariance(res.params, res.scale, *given), 1e-4, 1e-8
    )


def test_comparisons_need_the_same_effects():
    stacked = np.kron(np.eye(4), sps.simulate.lattice(5, 6).toarray())
    data = synthetic(stacked).assign(unit=np.arange(120) % 30, zone=np.arange(120) % 7)
    sdm, sem = (
        c.from_formula("y ~ x1", data, stacked, absorb="unit").fit() for c in (sps.SDM, sps.SEM)
    )
    assert_allclose(
        [sdm.common_factor_test().statistic, sdm.compare_lr_test(sem)[0]], 2 * (sdm.llf - sem.llf)
    )
    other = sps.SDM.from_formula("y ~ x1", data, stacked, absorb="zone").fit()
    with pytest.raises(InputError, match="same absorb="):
        other.compare_lr_test(sem)
    with pytest.raises(NotApplicableError, match="lags of the absorbed"):
        other.common_factor_test()


@pytest.mark.parametrize("method", ["ml", "2sls", "adjusted", "gmm"])
@pytest.mark.parametrize("cls", [sps.SAC, sps.SARMA])
def test_the_paths_for_many_levels_agree_with_the_exact_one(monkeypatch, cls, method):
    w, rng = sps.simulate.lattice(24), np.random.default_rng(0)
    cell = np.arange(576) // 96 * 6 + np.arange(576) % 24 // 4
    data = synthetic(w.toarray(), ma=0.2).assign(zone=cell, year=rng.integers(0, 8, 576))
    exact = cls.from_formula("y ~ x1 + x2", data, w, **BOTH).fit(method)
    monkeypatch.setattr(group_effects, "_EXACT_LEVELS", 0)
    monkeypatch.setattr(group_effects, "_DENSE_LEVELS", 0 if cls is sps.SAC else 100)
    rough = cls.from_formula("y ~ x1 + x2", data, w, **BOTH).fit(method)
    assert rough.df_resid == exact.df_resid
    assert 0 < (abs(rough.params - exact.params) / exact.bse).max() < 0.15
    assert_allclose(rough.bse, exact.bse, 0.03)


def test_thousands_of_levels_form_no_dummies():
    rng, w = np.random.default_rng(0), sps.simulate.lattice(150)
    zone = np.arange(22500) // 450 * 50 + np.arange(22500) % 150 // 3
    x, e = rng.normal(size=(2, 22500))
    y = sps.simulate.outcome(w, x + rng.normal(size=2500)[zone], e, rho=0.5)
    tracemalloc.start()
    res = sps.SAR(y, np.column_stack([np.ones(22500), x]), w, absorb=zone).fit("adjusted")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 22500 * 2500 * 8 / 4
    assert (np.abs(res.params - [1, 0.5]) < 3 * res.bse).all() and res.bse.max() < 0.02


def test_what_the_effects_take_away_is_named(monkeypatch):
    w = weights("rook")
    data = zoned(w)
    data["region"], data["height"] = data["zone"] // 4, np.sqrt(data["zone"] + 0.5)

    def model(formula="y ~ x1", frame=data, **options):
        return sps.SAR.from_formula(formula, frame, w, **options)

    with pytest.warns(CollinearityWarning, match="'zone' is nested in 'region'"):
        nested = model(absorb="region + zone").fit()
    assert_allclose(nested.params, model(absorb=data["zone"].map(str)).fit().params)
    assert "zone (11 levels)" in str(nested.summary())
    with pytest.warns(DataWarning, match="1 singletons.*: 99"):
        model(frame=data.assign(zone=data["zone"].mask(data.index == 5, 99)), absorb="zone")
    for formula, options, message in (
        ("y ~ x1 + height + region", {"absorb": "zone"}, "swallow 'height', 'region'"),
        ("y ~ x1 + I(x1 + height)", {"absorb": "zone"}, "collinear with 'x1' and the absorbed"),
        ("height ~ x1", {"absorb": "zone"}, "does not vary within"),
        ("y ~ x1", {"absorb": "x2"}, "coarser factor"),
        ("y ~ x1", {"absorb": "zone:x2"}, "Slopes"),
        ("y ~ x1", {"absorb": "zones"}, "columns are"),
    ):
        with pytest.raises(InputError, match=message):
            model(formula, **options)
    with pytest.raises(InputError, match="no effect for 'zone' in the rows 0"):
        nested.predict(data.assign(zone=data["zone"] - 1))
    monkeypatch.setattr(design_module, "MAX_ENTRIES", 1000)
    with pytest.raises(TooLargeError, match="absorb="):
        model("y ~ C(zone)")


def test_interactions_missing_levels_and_factors_in_the_formula():
    w = weights("rook")
    data = zoned(w).assign(half=lambda d: d["zone"] // 6)
    data.loc[3, "year"] = None
    short, long = (
        sps.SAR.from_formula(f, data, w, missing="drop", **options).fit("adjusted")
        for f, options in (
            ("y ~ C(zone % 2) + x1", {"absorb": "half:year"}),
            ("y ~ C(zone % 2) + C(half):year + x1", {}),
        )
    )
    assert short.nobs == 120
    assert_allclose(short.params, long.params[short.params.index], 1e-6)
    assert_allclose(short.predict(data), long.predict(), atol=1e-6)


def test_complete_groups_leave_rho_unidentified():
    def model(sizes):
        w = sps.simulate.groups(sizes).toarray()
        data = synthetic(w).assign(g=np.repeat(range(len(sizes)), sizes))
        return sps.SAR.from_formula("y ~ x1", data, w, absorb="g")

    with pytest.raises(InputError, match="leave rho not identified"):
        model([5] * 20)
    with pytest.warns(IdentificationWarning, match="differences in group size"):
        model([3, 5, 9] * 8)


@pytest.mark.parametrize("method", ["ml", "2sls", "adjusted", "gmm"])
@pytest.mark.parametrize("cls", [sps.SAR, sps.SEM, sps.SARMA])
def test_the_tests_see_absorbed_effects_as_they_see_dummies(cls, method):
    w = weights("asymmetric")
    data = zoned(w)
    short = cls.from_formula("y ~ x1 + x2", data, w, **BOTH).fit(method)
    long = cls.from_formula("y ~ C(zone) + year + x1 + x2", data, w).fit("adjusted")
    found, expected = (res.spec_tests(reps=39, rng=0) for res in (short, long))
    same = ["bierens", "davies", "moran", "reset"][cls is sps.SEM :]
    same = [kind for kind in same if kind != "davies" or cls is not sps.SEM]
    assert_allclose(found.loc[same, "statistic"], expected.loc[same, "statistic"], 2e-3)
    assert short.spec_tests([*KINDS, "score"], reps=19, rng=0)["pvalue"].notna().all()
    assert short.spec_test("moran", target="outcome", reps=19, rng=0).df == 3
    assert 0 < short.breusch_pagan_test().pvalue < 1
    with pytest.warns(InferenceWarning, match="13 fixed effects"):
        short.spec_test("davies", inference="asymptotic")


@pytest.mark.parametrize(("style", "name"), [("W", "columbus"), ("B", "columbus_binary")])
def test_weighted_sem_against_spatialreg(style, name):
    expected, (formula, data, w) = PEERS["weighted"][style], real(name)
    for given in ("DISCBD", data["DISCBD"], data["DISCBD"].to_numpy()):
        res = sps.SEM.from_formula(formula, data, w, weights=given).fit()
        assert_allclose(
            [*res.params, res.scale, res.llf],
            [*expected["params"], expected["scale"], expected["llf"]],
            1e-5,
        )
        assert_allclose(res.bse.iloc[:3], expected["bse"][:3], 1e-5)


@pytest.mark.parametrize("shape", SHAPES)
def test_weighted_ml_against_the_dense_density(shape):
    w = weights(shape)
    data = zoned(w)
    res = sps.SARMA.from_formula("y ~ x1", data, w, weights="size").fit()
    root, x = np.sqrt(data["size"].to_numpy()), res.model.exog
    given = root[:, None] * x, root[:, None] * w / root
    y = root * data["y"].to_numpy()
    assert_allclose(res.llf, dense.log_density(y, res.params, *given) + np.log(root).sum())
    assert_allclose(res.model.loglike(res.params), res.llf)
    assert_allclose(
        res.cov_params(), dense.gaussian_covariance(res.params, res.scale, *given), 1e-4, 1e-9
    )
    s, f = dense.filters(res.params, w)
    assert_allclose(res.resid, s @ data["y"] - x @ res.params.iloc[:2], atol=1e-9)
    assert_allclose(res.impacts().direct, np.trace(np.linalg.inv(s)) / 121 * res.params["x1"])
    found = pickle.loads(pickle.dumps(res)).get_prediction(data.drop(columns="size"))
    expected = res.scale * ((np.linalg.solve(s, f) / root) ** 2).sum(axis=1)
    assert_allclose(found.se_obs**2 - found.se_mean**2, expected, 1e-6)
    scaled = sps.SARMA.from_formula("y ~ x1", data, w, weights=1000 * data["size"]).fit()
    tables = (r.spec_tests(reps=19, rng=0, options={"moran": {"w": OTHER}}) for r in (res, scaled))
    assert_allclose(*(table["statistic"] for table in tables), 1e-3)


def test_bad_observation_weights(columbus):
    data, w = columbus
    for given, message in (
        ("CP", "positive.*subset="),
        ("no", "not a column"),
        (w, "use w"),
        ([1.0], "49 rows"),
    ):
        with pytest.raises(InputError, match=message):
            sps.SAR.from_formula(CRIME, data, w, weights=given)


def test_factors_given_as_values_serve_the_units_of_the_fit():
    w = weights("asymmetric")
    data = zoned(w)
    data.loc[[5, 17], "x1"] = np.nan
    by_name, by_value = (
        sps.SAR.from_formula("y ~ x1", data, w, absorb=absorb, missing="drop").fit("adjusted")
        for absorb in ("zone + year", [data["zone"], data["year"]])
    )
    by_value = pickle.loads(pickle.dumps(by_value))
    changed = data.assign(x1=data["x1"] + data["x2"]).sample(frac=1, random_state=0)
    for new in (changed, changed.dropna(subset="x1")):
        pd.testing.assert_series_equal(by_value.predict(new[["x1"]]), by_name.predict(new))
    with pytest.raises(InputError, match=r"columns called '\(zone\)', '\(year\)'"):
        by_value.predict(data.fillna({"x1": 0}), w=w)


def test_a_level_of_the_index_is_absorbed_but_is_no_regressor():
    w = weights("asymmetric")
    data = zoned(w).set_index("zone", append=True)
    by_level, by_column = (
        sps.SAR.from_formula("y ~ x1", table, w, absorb="zone", align="position").fit("2sls")
        for table in (data, zoned(w))
    )
    assert_allclose(by_level.params, by_column.params)
    with pytest.raises(InputError, match="level of the index.*get_level_values"):
        sps.SAR.from_formula("y ~ x1 + C(zone)", data, w)
