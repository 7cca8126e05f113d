"""`diagnose`: its verdicts, and that each repair is the fit that its call gives."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import CRIME, SHAPES, radius, synthetic, weights
from numpy.testing import assert_allclose
from panel_cases import case, ignoring
from scipy import linalg, stats

import spsmodels as sps
from spsmodels.exceptions import InputError, SpatialWarning
from spsmodels.selection.gains import minus_log_pvalue

ROOK, QUEEN = sps.simulate.lattice(20), sps.simulate.lattice(20, queen=True)
FORMULA = "y ~ x1 + x2 + x3"
QUICK = {"reps": 119, "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.IdentificationWarning")


def faulty(fault):
    """Each fault is large, so that no seed could hide it."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(400, 3)), columns=["x1", "x2", "x3"])
    x1, x2, x3 = data.to_numpy().T
    extra = {"square": x2**2, "product": x1 * x3, "wave": 2 * np.sin(3 * x1)}
    mean = x1 + x2 - x3 + (extra | {"wx": 3 * ROOK @ x2}).get(fault, 0)
    e = rng.normal(size=400) * (0.5 + np.abs(x1) / 2)
    w, error = QUEEN if fault == "queen" else ROOK, {"ar": 0.75} if fault == "ar" else {}
    y = sps.simulate.outcome(w, mean, e, rho=0.7 if fault == "queen" else 0.4, **error)
    for _ in range(100 * (fault == "link")):
        y = 0.9 * np.abs(ROOK @ y) + mean + e
    return data.assign(y=np.exp(y / 3) if fault == "log" else y)


def assert_calls_give_the_repairs(report, **names):
    assert report.repairs
    for name, code in report.ranking["call"].items():
        with ignoring(SpatialWarning):
            again = eval(code, {"sps": sps, "np": np, **names})
        assert type(again.model) is type(report.repairs[name].model), code
        assert_allclose(again.params, report.repairs[name].params, 1e-6, 1e-8, err_msg=code)
        assert_allclose(again.bse, report.repairs[name].bse, 1e-5, err_msg=code)


@pytest.mark.parametrize(
    ("fault", "verdict", "repair"),
    [
        ("square", "regressor", "a curve in x2"),
        ("wave", "regressor", "a curve in x1"),
        ("product", "regressor", "an interaction of x1 and x3"),
        ("log", "lag", "the outcome in logs"),
        ("wx", "durbin", "WX for x2"),
        ("ar", "errors", "AR errors"),
        ("queen", "weights", "queen"),
    ],
)
def test_it_names_the_fault_and_a_repair(fault, verdict, repair):
    data, rivals = faulty(fault), {"queen": QUEEN}
    report = sps.SAR.from_formula(FORMULA, data, ROOK).fit().diagnose(rivals, **QUICK)
    assert report.verdict == verdict
    assert report.ranking.query("fault == @verdict")["gain"].idxmax().startswith(repair)
    assert report.best is next(iter(report.repairs.values()))
    assert not report.best.spec_tests(**QUICK)["rejected"].any()
    text = " ".join(str(report).split())
    assert "optimistic" in text and "no proof" in text and report.ranking["call"].iloc[0] in text
    assert_calls_give_the_repairs(report, data=data, w=ROOK, rivals=rivals)


def test_a_correct_model_gets_no_repair_and_is_left_as_it_was():
    data = faulty("none")
    res = sps.SAR.from_formula(FORMULA, data, ROOK).fit("adjusted")
    report = res.diagnose(**QUICK)
    assert (report.verdict, report.repairs, report.best) == ("none", {}, None)
    assert report.checks["ok"].all() and "no proof" in " ".join(str(report).split())
    pd.testing.assert_frame_equal(report.tests, res.spec_tests(**QUICK))


def test_the_fit_and_its_data_are_not_changed():
    data = faulty("square")
    res, copy = sps.SAR.from_formula(FORMULA, data, ROOK).fit(), data.copy()
    before = str(res.summary()), res.predict(data)
    report = res.diagnose({"queen": QUEEN}, **QUICK)
    assert str(res.summary()) == before[0] and res.predict(data).equals(before[1])
    pd.testing.assert_frame_equal(data, copy)
    expected = report.best.impacts(by="variable").total
    assert_allclose(report.impacts.loc["total", "repaired"], expected)
    assert str(pickle.loads(pickle.dumps(res)).diagnose({"queen": QUEEN}, **QUICK)) == str(report)
    assert_allclose(pickle.loads(pickle.dumps(report.best)).predict(data), report.best.predict())


def test_a_nonlinear_lag_is_named():
    report = sps.SAR.from_formula(FORMULA, faulty("link"), ROOK).fit().diagnose(**QUICK)
    assert report.verdict == "lag" and "not linear" in " ".join(str(report).split())


def test_it_is_unclear_where_two_repairs_fit_alike():
    """With no regressor, a lag and AR errors are one model."""
    y = sps.simulate.outcome(ROOK, 1.0, np.random.default_rng(0).normal(size=400), rho=0.5)
    report = sps.diagnose(smf.ols("y ~ 1", pd.DataFrame({"y": y})).fit(), ROOK, **QUICK)
    assert report.verdict == "unclear" and "cannot tell" in str(report)


def test_two_faults_are_mended_in_turn():
    data = faulty("square")
    report = sps.diagnose(smf.ols(FORMULA, data).fit(), ROOK, **QUICK)
    assert report.ranking.index[0] == "a curve in x2 + Wy" and report.best is not None


def test_ols_may_come_from_arrays_or_lack_rows():
    data = faulty("none")
    data.loc[[3, 50], "x1"] = np.nan
    x = sm.add_constant(data[["x1", "x2", "x3"]].rename(columns={"x3": "my x"}))
    fits = [
        smf.ols(FORMULA, data).fit(),
        sm.OLS(data["y"], x, missing="drop").fit(),
        sm.OLS(data["y"].to_numpy(), x.to_numpy(), missing="drop").fit(),
    ]
    for ols in fits:
        report = sps.diagnose(ols, {"rook": ROOK, "queen": QUEEN}, **QUICK)
        assert (report.verdict, report.ranking.index[0]) == ("lag", "Wy")
        expected = sps.SAR.from_formula(FORMULA, data, ROOK, missing="drop").fit(report.best.method)
        assert_allclose(report.best.params, expected.params, 1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_gain_is_a_likelihood_ratio(shape):
    w = weights(shape)
    data = synthetic(w, rho=0.7)
    ols = smf.ols("y ~ x1 + x2", data).fit()
    ratio = sps.SAR.from_formula("y ~ x1 + x2", data, w).fit().compare_lr_test(ols)[0]
    x, e = ols.model.exog, ols.resid.to_numpy()
    basis = linalg.orth(np.hstack([x, w @ x]))
    inflation = max((e**2 @ basis**2).mean() / ols.scale, 1)
    gain = sps.diagnose(ols, w, **QUICK).ranking.loc["Wy", "gain"]
    assert gain == pytest.approx(-stats.chi2.logsf(ratio / inflation, 1), rel=1e-6)


def test_the_gain_goes_on_where_the_pvalue_underflows():
    expected = -np.log(2) - stats.norm.logsf(5000**0.5)
    assert minus_log_pvalue(5000, 1) == pytest.approx(expected, rel=1e-6)
    assert minus_log_pvalue(5000, 2) == pytest.approx(2500)


MODELS = {
    "absorbed, weighted": (sps.SAR, {"absorb": "zone", "weights": "size"}, {"method": "adjusted"}),
    "clustered": (sps.SDM, {"durbin": "x1"}, {"method": "2sls", "cov_type": "cluster"}),
    "endogenous": (sps.SAR, {"endogenous": "v", "instruments": "z1 + z2"}, {"method": "gmm"}),
    "own M": (sps.SARMA, {"w_error": weights("islands"), "normalize": "row"}, {}),
    "no lag": (sps.SEM, {"ids": "key", "missing": "drop"}, {"use_t": True}),
    "two W": (sps.SAR, {}, {"method": "gmm"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_repairs_keep_the_models_options(name):
    (cls, options, how), w = MODELS[name], weights("rook")
    data = synthetic(w).assign(zone=np.arange(121) // 11, size=np.linspace(1, 2, 121))
    shocks = np.linalg.solve(np.eye(121) - 0.4 * w, 2 * data["x2"] ** 2 + 6 * w @ data["x2"])
    data = data.assign(y=data["yv" if name == "endogenous" else "y"] + shocks, key=data.index)
    if name == "no lag":
        data = data.assign(x1=data["x1"].mask(data.index == 7)).sort_values("x2")
    w = [w, weights("asymmetric")] if name == "two W" else w
    rivals, groups = {"near": weights("asymmetric")}, np.arange(121) // 3
    how = how | ({"cov_kwds": {"groups": groups}} if name == "clustered" else {})
    with ignoring(SpatialWarning):
        res = cls.from_formula("y ~ x1 + x2", data, w, **options).fit(**how)
    report = res.diagnose(rivals, reps=23, alpha=0.25, rng=0)
    assert report.ranking["gain"].max() > 10
    names = {"rivals": rivals, "groups": groups, "w_error": options.get("w_error")}
    assert_calls_give_the_repairs(report, data=data, w=w, **names)


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("unbalanced", {}),
        ("changing", {"effects": "unit"}),
        ("islands", {"effects": "random"}),
        ("rook", {"dynamic": True}),
    ],
)
def test_panels(layout, options):
    panel = case(layout)
    spread = np.linalg.inv(np.eye(len(panel.big)) - 0.4 * panel.big / radius(panel.big))
    panel = panel._replace(data=panel.data.assign(y=panel.y + spread @ panel.data["x2"] ** 2))
    rivals = {"other": weights("unstandardised", 7)}
    with ignoring(SpatialWarning):
        report = panel.model(**options).fit().diagnose(rivals, **QUICK)
    assert report.verdict == "regressor" and "curve in x2" in report.ranking.index[0]
    assert ("random effects" in report.checks.index) == (options.get("effects") == "random")
    assert_calls_give_the_repairs(report, data=panel.data, w=panel.w, rivals=rivals)


def test_the_other_checks(columbus):
    def failed(res):
        return set(res.diagnose(reps=9, alpha=0.5, rng=0).checks.query("not ok").index)

    rng, cell = np.random.default_rng(0), np.arange(400) // 80 * 5 + np.arange(400) % 20 // 4
    data = faulty("none").assign(cell=cell, noise=rng.normal(size=400))
    with ignoring(SpatialWarning):
        assert "variances" in failed(sps.SAR.from_formula(CRIME, *columbus).fit())
        assert "ML's bias" in failed(sps.SAR.from_formula("y ~ x1 + C(cell)", data, QUEEN).fit())
        assert "instruments" in failed(sps.SAR.from_formula("y ~ noise", data, ROOK).fit("2sls"))
        lonely = synthetic(weights("islands"))
        res = sps.SAR.from_formula("I(y + 50) ~ x1 + x2", lonely, weights("islands")).fit()
        assert "islands" in failed(res)


def test_bad_input(columbus):
    res = sps.SAR.from_formula(CRIME, *columbus).fit()
    with pytest.raises(InputError, match="reps of 99"):
        res.diagnose(reps=49)
    with pytest.raises(InputError, match="cannot be matched"):
        res.diagnose({"small": weights("rook")})
    with pytest.raises(InputError, match="Pass w="):
        sps.diagnose(smf.ols(CRIME, columbus[0]).fit())
