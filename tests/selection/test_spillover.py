"""Whether `diagnose` finds a spillover supported, and the prewhitened call that it offers."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from cases import synthetic, weights
from numpy.testing import assert_allclose
from panel_cases import case
from scipy import stats

import spsmodels as sps
from spsmodels.exceptions import InputError
from spsmodels.selection.calls import fitting_code
from spsmodels.selection.nested import added_lags_pvalue
from spsmodels.selection.proposals import Proposal
from spsmodels.selection.revision import Revision
from spsmodels.selection.search import Repair
from spsmodels.selection.spillover import Support, judge_repair, judge_spillover

ROOK = sps.simulate.lattice(16)
FORMULA = "y ~ x1 + x2"
COORDS = ["east", "north"]
QUICK = {"reps": 24, "alpha": 0.2, "rng": 0}
pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")


def lattice(rho, ar=0.0, slope=1.0, wx=0.0, curve=0.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(256, 2)), columns=["x1", "x2"])
    mean = slope * (data["x1"] - data["x2"]) + wx * (ROOK @ data["x1"]) + curve * data["x2"] ** 2
    y = sps.simulate.outcome(ROOK, mean.to_numpy(), rng.normal(size=256), rho=rho, ar=ar)
    return data.assign(y=y, east=np.arange(256) % 16, north=np.arange(256) // 16)


def sar(data, **options):
    return sps.SAR.from_formula(FORMULA, data, ROOK, coords=COORDS, **options)


def words(report):
    return " ".join(str(report).split())


def run(code, **names):
    return eval(code, {"sps": sps, "np": np, **names})


def calls(report):
    return [line.strip() for line in str(report).splitlines() if line.startswith("    sps.")]


@pytest.mark.parametrize(
    ("truth", "support", "phrase"),
    [
        ({"rho": 0.5}, Support.SUPPORTED, "alone find a spillover"),
        ({"rho": 0, "ar": 0.85}, Support.REJECTED, "instruments reject rho"),
        ({"rho": 0.6, "slope": 0.01}, Support.TOO_WEAK, "too weak to say"),
    ],
)
def test_the_finding_follows_the_prewhitened_interval(truth, support, phrase):
    model = sar(lattice(**truth))
    res = model.fit()
    low, high = model.fit("prewhitened").conf_int().loc["rho"]
    spillover = judge_spillover(res._fitted, 0.05)
    assert spillover.support is support and phrase in spillover.reason
    assert (low > 0) == (spillover.verdict == "supported")
    assert support is Support.SUPPORTED or (high < res.params["rho"]) == (
        support is Support.REJECTED
    )


def test_a_model_without_a_significant_rho_has_no_verdict(columbus):
    data = lattice(0.5)
    assert judge_spillover(sps.SEM.from_formula(FORMULA, data, ROOK).fit()._fitted, 0.05) is None
    res = sps.SAR.from_formula("CRIME ~ INC + HOVAL + DISCBD", *columbus).fit()
    report = res.diagnose(reps=99, rng=0)
    assert res.pvalues["rho"] > 0.05 and report.spillover is None
    assert "spillover" not in words(report)


def test_a_model_that_passes_is_never_left_to_look_trustworthy(columbus):
    data, w = columbus
    res = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit()
    report = res.diagnose(reps=99, rng=0)
    assert (report.verdict, report.spillover) == ("none", "unsupported")
    assert "is unsupported" in words(str(report).split("\n\n")[0])
    assert "is unsupported" in report._repr_html_()
    assert run(*calls(report), data=data, w=w).pvalues["rho"] > 0.05


MODELS = {
    "SAC with its own M": (sps.SAC, {"w_error": weights("islands"), "normalize": "row"}, {}),
    "SARMA, absorbed": (sps.SARMA, {"absorb": "zone", "weights": "size"}, {}),
    "SDM, clustered": (sps.SDM, {"durbin": "x2"}, {"method": "2sls", "cov_type": "cluster"}),
    "endogenous": (sps.SAR, {"endogenous": "v", "instruments": "z1 + z2"}, {"method": "gmm"}),
    "chosen instruments": (sps.SAR, {}, {"method": "2sls", "lag_instruments": "x1"}),
    "two W": (sps.SAR, {}, {"method": "gmm"}),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_check_keeps_the_models_options(name):
    (cls, options, how), w = MODELS[name], weights("rook")
    groups = np.arange(121) // 3
    data = synthetic(w, rho=0.6).assign(zone=np.arange(121) // 31, size=np.linspace(1, 2, 121))
    formula = "yv ~ x1 + x2 + v" if name == "endogenous" else FORMULA
    w = [w, weights("asymmetric")] if name == "two W" else w
    how = how | ({"cov_kwds": {"groups": groups}} if "clustered" in name else {})
    res = cls.from_formula(formula, data, w, **options).fit(**how)
    spillover = judge_spillover(pickle.loads(pickle.dumps(res))._fitted, 0.05)
    assert spillover.support is Support.SUPPORTED
    options = {key: value for key, value in options.items() if key != "w_error"}
    model = sps.SAR.from_formula(formula, data, w, **options)
    expected = model.fit(**how | {"method": "prewhitened"})
    again = run(fitting_code(spillover.prewhitened, "w"), data=data, w=w, groups=groups)
    for estimate in (spillover.prewhitened.estimate, again):
        assert_allclose(estimate.params, expected.params, 1e-6)
        assert_allclose(estimate.bse, expected.bse, 1e-6)


def test_random_effects_are_checked_on_the_pooled_panel_and_a_dynamic_one_is_not():
    panel = case("unbalanced")
    spillover = judge_spillover(panel.model(effects="random").fit()._fitted, 0.05)
    expected = panel.model(effects="none").fit("prewhitened")
    assert spillover.verdict == "supported"
    assert_allclose(spillover.prewhitened.estimate.params, expected.params, 1e-6)
    report = case("rook").model(dynamic=True).fit().diagnose(**QUICK)
    assert report.spillover == "unsupported" and "could not be checked" in words(report)
    assert "'prewhitened'" not in str(report)


@pytest.mark.parametrize("wx", [0, 3])
def test_added_lags_stay_in_the_check_only_if_they_are_real(wx):
    data = lattice(rho=0.4 * (not wx), ar=0.7, wx=wx)
    step = Proposal("WX", "durbin", Revision(durbin=("x1", "x2")))
    repair = Repair((step,), sar(data, durbin=True).fit()._fitted, 9.0)
    spillover = judge_repair(sar(data).fit()._fitted, repair, 0.05)
    assert bool(spillover.prewhitened.problem.lagged) == bool(wx)
    assert spillover.verdict == ("unsupported" if wx else "supported")


def test_added_lags_are_tested_with_rho_held():
    data = lattice(0.4, wx=0.3)
    smaller, larger = (sar(data, durbin=lags).fit("2sls", cov_type="HC0") for lags in (False, True))
    x = data[["x1", "x2"]].to_numpy()
    outcome = data["y"].to_numpy() - smaller.params["rho"] * (ROOK @ data["y"])
    ols = sm.OLS(outcome, sm.add_constant(np.hstack([x, ROOK @ x]))).fit(cov_type="HC0")
    expected = stats.chi2.sf(ols.wald_test(np.eye(5)[3:], scalar=True).statistic, 2)
    assert added_lags_pvalue(larger._fitted, smaller._fitted) == pytest.approx(expected)


def test_where_no_repair_passes_the_prewhitened_call_is_the_way_on(boston):
    data, w = boston
    res = sps.SAR.from_formula("np.log(CMEDV) ~ CRIM + RM + NOX + np.log(LSTAT)", data, w).fit()
    report = res.diagnose(**QUICK)
    assert report.best is None and "the way on" in words(report)
    way_on = run(calls(report)[-1], data=data, w=w)
    assert way_on.method == "prewhitened"
    assert (way_on.conf_int(0.2).loc["rho", 0] > 0) == (report.spillover == "supported")


def test_ols_takes_coordinates():
    data = lattice(0.5)
    report = sps.diagnose(smf.ols(FORMULA, data).fit(), ROOK, coords=COORDS, **QUICK)
    assert report.spillover == "supported" and f"coords={COORDS}" in calls(report)[-1]
    with pytest.raises(InputError, match="coords= from their model"):
        sps.diagnose(sar(data).fit(), coords=COORDS)


@pytest.mark.parametrize(
    "how",
    [
        {"method": "prewhitened"},
        {"method": "2sls", "cov_type": "conley", "cov_kwds": {"cutoff": 3}},
    ],
    ids=["prewhitened", "conley"],
)
def test_a_spatially_robust_fit_keeps_its_estimator(how):
    report = sar(lattice(0.4, ar=0.7)).fit(**how).diagnose(**QUICK)
    assert (report.verdict, report.best, report.spillover) == ("errors", None, "supported")
    assert "no reason to change it" in words(report)

    data = lattice(0.4, ar=0.7, curve=1)
    res = sar(data).fit(**how)
    report = res.diagnose(**QUICK)
    assert "a curve in x2" in report.ranking.index[0]
    for name, repair in report.repairs.items():
        method = "2sls" if "a curve in Wy" in name else res.method
        assert (repair.method, repair.cov_type) == (method, "conley")
        assert_allclose(run(report.ranking["call"][name], data=data, w=ROOK).bse, repair.bse, 1e-5)

    queen = sps.simulate.lattice(16, queen=True)
    table = res.compare_weights({"queen": queen}, reps=19, rng=0)
    expected = sps.SAR.from_formula(FORMULA, data, queen, coords=COORDS).fit(**how)
    assert_allclose(table.fits["queen"].bse, expected.bse, 1e-6)
    assert "errors to be independent" in words(table.as_text())
