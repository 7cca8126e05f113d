"""L(), F() and D(), against columns made by hand and against pyfixest."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lag_cases import FULL, NO_1974, PRODUC, W, assert_same_arrays, change, lag, model
from panel_cases import STATES

import spsmodels as sps
from spsmodels.exceptions import BiasWarning, DataWarning, InputError
from spsmodels.selection.calls import fitting_code
from spsmodels.selection.revision import Revision, revised

PEERS = json.loads((Path(__file__).parents[1] / "stored/lags.json").read_text())
PLAIN = {"use_correction": False}
HAND = NO_1974.assign(
    x1=lag(NO_1974, "x"),
    x2=lag(NO_1974, "x", 2),
    lead=lag(NO_1974, "x", -1),
    dx=change(NO_1974, "x"),
    dx2=change(NO_1974, "x", 2),
    dx1=lag(NO_1974, change(NO_1974, "x")),
    dy=change(NO_1974, "y"),
    dy1=lag(NO_1974, change(NO_1974, "y")),
    y2=lag(NO_1974, "y", 2),
    high1=lag(NO_1974, "high").astype("boolean"),
    dhigh=change(NO_1974, 1.0 * NO_1974["high"]),
    band1=lag(NO_1974, "band"),
    code1=lag(NO_1974, "code"),
)


@pytest.mark.parametrize(
    ("ours", "by_hand"),
    [
        ("y ~ L(x, range(0, 3))", "y ~ x + x1 + x2"),
        ("y ~ L(np.log(emp)) + np.log(F(emp)) + D(x, k=2)", "y ~ x1 + lead + dx2"),
        ("D(y) ~ L(D(x)) + L(x, -1):unemp", "dy ~ dx1 + lead:unemp"),
        ("y ~ L(high) + D(high) + L(band)", "y ~ high1 + dhigh + band1"),
        ("y ~ L(C(code, Treatment(1))) + center(L(x))", "y ~ C(code1, Treatment(1)) + center(x1)"),
        ("y ~ x + L(x).fillna(0)", "y ~ x + x1.fillna(0)"),
    ],
)
def test_terms_equal_columns_made_by_hand(ours, by_hand):
    assert_same_arrays(model(ours, NO_1974, sps.SDM), model(by_hand, HAND, sps.SDM, missing="drop"))


def test_several_lags_get_a_name_each_and_the_summary_counts_the_rows():
    longest = 2  # noqa: F841
    res = model("y ~ x + L(x, range(longest + 1)) + L(x):unemp", durbin="L(x, 2)").fit()
    names = ["x", "L(x, 1)", "L(x, 2)", "L(x, 1):unemp", "W_L(x, 2)", "rho"]
    assert list(res.params.index) == names
    assert "Rows lost:    96," in str(res.summary()) and "dropped" not in str(res.summary())


@pytest.mark.parametrize(
    ("key", "formula", "options"),
    [
        ("lags", "y ~ x + L(x, [1, 2]) + F(unemp)", {}),
        (
            "anderson-hsiao",
            "D(y) ~ D(x)",
            {"effects": "none", "endogenous": "L(D(y))", "instruments": "L(y, 2)"},
        ),
    ],
)
@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.WeakInstrumentWarning")
def test_pyfixest(key, formula, options):
    data = PRODUC.query("year != 1978 and (state != 'OHIO' or year != 1974)")[::-1]
    res = model(formula, data, sps.SLX, durbin=False, **options).fit("2sls", cov_kwds=PLAIN)
    np.testing.assert_allclose(res.params, PEERS[key]["params"], rtol=1e-8)
    np.testing.assert_allclose(res.bse, PEERS[key]["bse"], rtol=1e-8)


def test_a_lag_is_another_variable_but_a_difference_is_not():
    ours = model("y ~ x + L(x) + D(x, 2)", NO_1974, endogenous="x", instruments="L(x, 2) + pcap")
    assert ours._labels.endogenous == ("x", "D(x, 2)")
    with pytest.raises(InputError, match=r"'D\(x\)' is endogenous itself"):
        model("y ~ x", endogenous="x", instruments="D(x)")
    with pytest.raises(InputError, match=r"'L\(y\)' is endogenous itself"):
        model("D(y) ~ D(x)", effects="none", endogenous="L(D(y))", instruments="L(y)")


def test_a_lag_reads_rows_that_are_left_out():
    data = HAND.assign(unemp=HAND["unemp"].mask(HAND["year"] == 1976))
    options = {"subset": data["year"] > 1971, "missing": "drop"}
    ours = model("y ~ L(x) + unemp", data, **options)
    assert_same_arrays(ours, model("y ~ x1 + unemp", data, **options))
    assert set(data["year"][ours._data.index]) == {1972, 1973, 1977, 1978}


def test_only_a_true_gap_needs_missing_or_warns():
    ohio = FULL["state"] == "OHIO"
    with pytest.raises(InputError, match=r"Missing values.*L\(x\)"):
        model("y ~ L(x)", FULL.assign(x=FULL["x"].mask(ohio & (FULL["year"] == 1970))))
    model("y ~ L(x)", FULL[~ohio | (FULL["year"] > 1973)])
    with pytest.warns(DataWarning, match=r"^1 absent rows.*1974"):
        model("y ~ L(x)", FULL[~ohio | (FULL["year"] != 1974)])


def test_dynamic_starts_where_the_lagged_outcome_exists():
    hand = FULL.assign(dy=change(FULL, "y"), x1=lag(FULL, "x")).query("year > 1970")
    ours = model("D(y) ~ L(x)", dynamic=True)
    assert_same_arrays(ours, model("dy ~ x1", hand, dynamic=True))
    assert "dropped" not in ours._labels.matching
    assert "missing" not in fitting_code(ours.fit("adjusted")._fitted, "w")


def test_the_names_of_the_user_win():
    data = HAND.assign(L=HAND["x"], Q=HAND["emp"])
    by_hand = model("y ~ x + x1 + np.exp(dx)", data, missing="drop")
    assert_same_arrays(model("y ~ L + L(L) + I(Q / L(Q))", data), by_hand)
    own = sps.SAR.from_formula("y ~ L(x)", FULL, W, eval_env={"L": np.square}, **STATES)
    assert_same_arrays(own, model("y ~ I(x**2)"))


@pytest.mark.parametrize(
    ("term", "message"),
    [
        *((term, r"L\(x, \[1, 2\]\)") for term in ["L.x", "L2.x", "D.x", "l(x, 1)", "L(x, 1:2)"]),
        ("L(x, 0.5)", "whole number"),
        ("L(x, 1, year)", "one variable"),
        ("D(x, 0)", "at least 1"),
        ("D(band)", "needs numbers"),
        ("L(x, 20)", "No rows are left"),
        ("L(bs(x, df=4))", "Put the lag inside"),
    ],
)
def test_bad_terms(term, message):
    with pytest.raises(InputError, match=message):
        model(f"y ~ {term}")


def test_a_cross_section_has_no_lags():
    with pytest.raises(InputError, match=r"L\(\) runs over the periods.*cross-section"):
        sps.SAR.from_formula("CRIME ~ L(INC)", *sps.datasets.load_columbus())


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + L(y)", {}),
        ("y ~ x + L(y, 2)", {"dynamic": True}),
        ("F(np.log(gsp)) ~ np.log(gsp)", {"effects": "random"}),
        ("y ~ x + L(y)", {"effects": "none", "absorb": "state"}),
        ("y ~ x + L(y)", {"effects": "difference"}),
        ("y ~ x + L(y)", {"endogenous": "L(y)", "instruments": "L(y, 2)"}),
    ],
)
def test_a_lag_of_the_outcome_warns_once_under_unit_effects(formula, options):
    with pytest.warns(BiasWarning, match="outcome of another period") as caught:
        model(formula, **options)
    assert len(caught) == 1


def test_a_repair_can_replace_one_of_several_lags_and_its_call_runs():
    spline = "cr(L(x, 1), df=4, constraints='center')"
    new = revised(model("y ~ L(x, [1, 2])"), Revision(added=spline, dropped="L(x, 1)")).fit()
    again = eval(fitting_code(new._fitted, "W"), {"sps": sps, "data": FULL, "W": W})
    assert len(new.params) == 6
    pd.testing.assert_series_equal(again.params, new.params)


def test_kernel_tests_smooth_over_each_lag():
    ours = model("y ~ x + L(x):unemp + L(band) + L(C(code)):x", NO_1974)._data.variables()
    hand = model("y ~ x + x1:unemp + band1 + C(code1):x", HAND, missing="drop")._data.variables()
    assert [v.kind for v in ours] == [v.kind for v in hand]
    np.testing.assert_allclose([v.values for v in ours], [v.values for v in hand])


def test_saved_results_keep_the_rows_that_lags_read():
    def half(values):
        return values / 2

    lags = [1, 2]
    res = model("y ~ L(half(x), lags) + L(band)", subset=FULL["year"] > 1974).fit()
    lags[1] = 3
    loaded = pickle.loads(pickle.dumps(res))
    pd.testing.assert_series_equal(loaded.predict(FULL[FULL["year"] > 1974]), res.predict())
    assert str(loaded.summary()) == str(res.summary())
