"""`compare`: other libraries' fits, one row for each term, labels, and the forms of its options."""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose, assert_array_equal

import spsmodels as sps
from spsmodels.exceptions import InputError
from spsmodels.reporting.rows import matches
from spsmodels.reporting.terms import Labeller, Names, term_of

STORED = json.loads((Path(__file__).parents[1] / "stored" / "compared.json").read_text())


def stand_in(name):
    """Return an object with the class's name and module, and the real fit's stored attributes."""
    stored = STORED[name]
    fit = type(stored["class"], (), {"__module__": stored["module"]})()
    for path, value in stored["attributes"].items():
        if isinstance(value, dict):
            value = pd.DataFrame(**value).squeeze(axis=1)
        *parents, last = path.removesuffix("()").split(".")
        owner = fit
        for parent in parents:
            owner = vars(owner).setdefault(parent, SimpleNamespace())
        setattr(owner, last, (lambda value=value: value) if path.endswith("()") else value)
    return fit


@pytest.fixture(scope="module")
def produc():
    data, w = sps.datasets.load_produc()
    return data.assign(g=np.where(data["unemp"] > 7, "slack", "tight")), w


@pytest.fixture(scope="module")
def fits():
    data, w = sps.datasets.load_columbus()
    data["g"] = np.where(data["CP"] > 0, "core", "rim")
    return {
        "OLS": smf.ols("CRIME ~ HOVAL*INC + g", data).fit(),
        "SDM": sps.SDM.from_formula("CRIME ~ INC*HOVAL + C(g)", data, w).fit(),
    }


def rows(fits, **options):
    index = sps.compare(fits, **options).to_frame().index
    return [name for name in index[: index.get_loc("Observations")] if "(se)" not in name]


@pytest.mark.parametrize("name", STORED)
def test_a_peers_column_has_its_own_numbers(name):
    stored = STORED[name]["attributes"]
    fixest = "coef()" in stored
    parts = ("coef()", "se()", "pvalue()") if fixest else ("params", "std_errors", "pvalues")
    table = sps.compare({name: stand_in(name)})
    for frame, part in zip((table.params, table.bse, table.pvalues), parts, strict=True):
        assert_array_equal(frame[name], stored[part]["data"])
    ends = table._layout.columns[name].estimates[["ci_lower", "ci_upper"]]
    assert_array_equal(ends, stored["confint()" if fixest else "conf_int()"]["data"])


def test_the_foot_of_each_peer():
    table = sps.compare({name: stand_in(name) for name in STORED}, impacts="total", tests="moran")
    cells = table.to_frame().T
    assert list(cells["Observations"]) == ["816", "816", "768", *["816"] * 6]
    assert " ".join(cells["Estimator"]) == "OLS GLS OLS 2SLS GMM OLS OLS 2SLS Poisson"
    assert " ".join(cells["Standard errors"].iloc[[0, 3, 6, 7]]) == "clustered robust CRV1 hetero"
    effects = "unit, period|random|differenced|||state, year|state, year|state|state"
    assert "|".join(cells["Effects"]) == effects and cells["Clusters"]["feols"] == "48"
    assert cells["Total impacts: emp"]["feols"] == cells["emp"]["feols"]
    assert cells["Total impacts: unemp"]["fepois"] == "" and "fepois has no impacts" in str(table)


def test_one_model_from_three_libraries_reads_alike(produc):
    formula = "gsp ~ emp + g + emp:unemp"
    ours = sps.SLX.from_formula(formula, *produc, ids="state", time="year", durbin=False).fit()
    table = sps.compare([ours, stand_in("PanelOLS"), stand_in("feols")], digits=8)
    params = table.params.drop("Intercept")
    assert params.shape == (3, 3) and "references may differ" not in str(table)
    assert_allclose(params.iloc[:, 1:], params.iloc[:, [0, 0]], rtol=1e-7)
    within = table.to_frame().loc["Within R-squared"].astype(float)
    assert_allclose(within, ours.rsquared_within, atol=2e-8)


def test_several_fits_of_pyfixest_get_a_column_each():
    several = type("FixestMulti", (), {"__module__": "pyfixest.estimation"})()
    several.all_fitted_models = {"a": stand_in("feols"), "b": stand_in("feiv")}
    assert list(sps.compare(several).params) == ["(1)", "(2)"]
    assert list(sps.compare({"FE": several}).params) == ["FE (1)", "FE (2)"]


def test_statsmodels_robust_results(produc):
    ols = smf.ols("gsp ~ emp", produc[0])
    groups = pd.factorize(produc[0]["state"])[0]
    robust = ols.fit().get_robustcov_results("cluster", groups=groups)
    rlm = smf.rlm("gsp ~ emp", produc[0]).fit()
    table = sps.compare([robust, rlm])
    assert_array_equal(table.pvalues, np.column_stack([robust.pvalues, rlm.pvalues]))
    assert list(table.to_frame().loc["Estimator"]) == ["OLS", "RLM, HuberT"]


@pytest.mark.parametrize(
    "spellings",
    [
        ["const", "Intercept"],
        ["C(g)[T.a]", "g::a", "g[T.a]", "C(g, Treatment('b:c'))[T.a]"],
        ["C(year)[1971]:x", "x:C(year)[T.1971]", "year::1971.0:x"],
        ["C(bin)[T.(0, 5]]:x", "x:bin[T.(0, 5]]"],
        ["I(x ** 2):Q('a b')", "`a b`:I(x**2)"],
        ["L(x)", "L(x, 1)"],
        ["C(k)[T.2]", "C(k)[T.np.int64(2)]"],
    ],
)
def test_spellings_of_one_term(spellings):
    assert len(set(map(term_of, spellings))) == 1
    others = ["g::b", "C(g, Sum)[S.a]", "L(x, 2)", "F(x)", "x", "year::1972:x"]
    assert term_of(spellings[0]) not in map(term_of, others)


def test_a_term_has_one_row_which_keep_and_rename_find_in_any_spelling(fits):
    table = sps.compare(fits)
    assert table.params.loc["HOVAL:INC", "SDM"] == fits["SDM"].params["INC:HOVAL"]
    assert rows(fits, keep=["INC:HOVAL", "C(g)"], drop="W_HOVAL:INC", impacts=False) == [
        *("HOVAL:INC", "g[T.rim]", "W_g[T.rim]", "rho")
    ]
    labels = {"INC": "Pay", "HOVAL": "Price", "g": "Zone"}
    assert rows(fits, keep=["g", re.compile("C:H")], drop="rho", rename=labels) == [
        *("Zone = rim", "Price × Pay", "W × Zone = rim", "W × Price × Pay")
    ]
    assert rows(fits, keep="INC:HOVAL", rename=labels | {"INC:HOVAL": "Both"})[0] == "Both"


def test_levels_from_other_references_get_a_note(produc):
    data = produc[0]
    formulas = "gsp ~ C(year)", "gsp ~ C(year, Treatment(1980))"
    table = sps.compare([smf.ols(formula, data).fit() for formula in formulas])
    assert "same levels of year" in " ".join(str(table).split())


def test_labels_and_keep_reach_lags():
    names = ["x", "L(x, 2)", "F(x)", "D(x)", "L(D(x))", "W_near_L(x, 2)", "L(x):z", "z"]
    labeller = Labeller({"x": "Tax", "F(x, 1)": "Next"}, Names(names))
    assert list(map(labeller.label, names)) == [
        *("Tax", "Tax (t-2)", "Next", "Δ Tax", "Δ Tax (t-1)", "W_near × Tax (t-2)"),
        *("Tax (t-1) × z", None),
    ]
    assert matches("keep", ["x"], {name: [name] for name in names}) == names[:6]


def test_stars_in_each_form(fits):
    def marks(stars):
        cells = sps.compare(fits, stars=stars).to_frame()["OLS"]
        return [cells[name].lstrip("-.0123456789") for name in fits["OLS"].params.index]

    pvalues = fits["OLS"].pvalues
    assert marks(True) == marks([0.01, 0.05, 0.1]) and not any(marks(False) + marks(None))
    assert marks(0.05) == ["*" * (p < 0.05) for p in pvalues]
    expected = ["a" if p < 0.001 else "+" * (p < 0.5) for p in pvalues]
    assert marks({"a": 0.001, "+": 0.5}) == marks({0.5: "+", 0.001: "a"}) == expected
    assert "+ p < 0.5, a p < 0.001" in str(sps.compare(fits, stars={"a": 0.001, "+": 0.5}))


@pytest.mark.parametrize(
    "option", ["impacts", "tests", "spillover", "keep", "drop", "rename", "digits", "stars"]
)
def test_a_wrong_option_is_named(fits, option):
    for value in (2.5, "nonsense", [3], len):
        with pytest.raises(InputError, match=option):
            sps.compare(fits, **{option: value})


def test_a_differenced_fit_says_so_as_linearmodels_does(produc):
    model = sps.SAR.from_formula(
        "gsp ~ emp", *produc, ids="state", time="year", effects="difference"
    )
    cells = sps.compare([model.fit(), stand_in("FirstDifferenceOLS")]).to_frame()
    assert list(cells.loc["Effects"]) == ["differenced"] * 2
