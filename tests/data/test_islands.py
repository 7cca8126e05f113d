"""Rows without neighbours: their intercepts, their removal, and what follows from either."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from cases import CRIME, synthetic, weights
from numpy.testing import assert_allclose
from panel_cases import STATES

import spsmodels as sps
from spsmodels.data import islands
from spsmodels.exceptions import InputError, IslandWarning
from spsmodels.selection.calls import fitting_code

OUTPUT = "np.log(gsp) ~ np.log(emp) + unemp"
quiet = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.DataWarning")


@pytest.fixture(scope="module")
def cut():
    """Columbus, with a mask that takes all their neighbours from the rows 0 and 46."""
    data, w = sps.datasets.load_columbus()
    data = data.assign(first=1.0 * (data.index == 0), second=1.0 * (data.index == 46))
    return data, w, ~data.index.isin([*w.neighbors[0], *w.neighbors[46]])


@pytest.fixture(scope="module")
def produc():
    return sps.datasets.load_produc()


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.WeakInstrumentWarning")
@pytest.mark.parametrize("method", ["ml", "adjusted", "2sls", "gmm"])
def test_each_new_island_gets_the_dummy_that_one_would_make(cut, method):
    data, w, keep = cut
    with pytest.warns(IslandWarning, match="2 more units.*own intercept") as seen:
        model = sps.SDM.from_formula(CRIME, data, w, subset=keep)
    with pytest.warns(IslandWarning, match="lags are 0"):
        by_hand = sps.SDM.from_formula(
            f"{CRIME} + first + second", data, w, subset=keep, islands="zero"
        )
    res = model.fit(method, "nonrobust")
    assert len(seen) == 1
    assert_allclose(res.params, by_hand.fit(method, "nonrobust").params, 1e-6)
    assert list(res.params.index[3:5]) == ["Intercept[0]", "Intercept[46]"]
    assert list(res.impacts().total.index) == ["INC", "HOVAL"]
    assert "2 given their own intercept" in str(res.summary())


@quiet
def test_one_absent_row_leaves_rho_near_the_full_panels(produc):
    data, w = produc
    rows = data[(data["state"] != "NEW_HAMPSHIRE") | (data["year"] != 1980)]
    rho = {
        choice: sps.SAR.from_formula(OUTPUT, rows, w, **STATES, islands=choice).fit().params["rho"]
        for choice in (None, "zero", "drop")
    }
    assert abs(rho[None] - 0.217) < 0.1 and abs(rho["zero"]) < 0.01
    assert_allclose(rho[None], rho["drop"], atol=1e-3)


@quiet
@pytest.mark.parametrize("options", [{}, {"dynamic": True}])
def test_a_unit_isolated_throughout_ignores_each_periods_zero(produc, options):
    data, w = produc
    data = data[(data["state"] != "NEW_HAMPSHIRE") & (data["year"] > 1974)]
    shifted = data.assign(gsp=data["gsp"] * (1 + data["year"] % 3))
    rho = [
        sps.SAR.from_formula(OUTPUT, rows, w, **STATES, **options).fit().params["rho"]
        for rows in (data, shifted)
    ]
    assert_allclose(*rho, 1e-5)


@quiet
def test_the_order_of_the_rows_changes_no_intercept(produc):
    data, w = produc
    data = data[(data["state"] != "NEW_HAMPSHIRE") & (data["year"] > 1982)]
    fits = [sps.SAR.from_formula(OUTPUT, rows, w, **STATES).fit() for rows in (data, data[::-1])]
    pd.testing.assert_series_equal(*(res.params for res in fits))


@quiet
def test_many_islands_give_the_lags_the_coefficients_of_a_dummy_each(produc, monkeypatch):
    data, w = produc
    rows = data[np.random.default_rng(0).random(len(data)) < 0.6]
    each = sps.SLX.from_formula(OUTPUT, rows, w, **STATES).fit(cov_type="nonrobust")
    monkeypatch.setattr(islands, "_MOST_DUMMIES", 5)
    few = sps.SLX.from_formula(OUTPUT, rows, w, **STATES).fit(cov_type="nonrobust")
    assert len(few.params) == 7 < len(each.params)
    assert_allclose(few.params.iloc[-2:], each.params.iloc[-2:], 1e-6)


def test_islands_that_w_came_with_share_an_intercept_if_asked():
    w = weights("islands")
    data = synthetic(w).assign(alone=1.0 * (w.sum(axis=1) == 0))
    assert len(sps.SAR.from_formula("y ~ x1 + x2", data, w).fit().params) == 4
    res = sps.SAR.from_formula("y ~ x1 + x2", data, w, islands="intercept").fit()
    by_hand = sps.SAR.from_formula("y ~ x1 + x2 + alone", data, w).fit()
    assert_allclose(res.params, by_hand.params, 1e-6)
    other = w.copy()
    other[5] = 0
    new = data.assign(alone=1.0 * (other.sum(axis=1) == 0))
    assert_allclose(res.predict(data, other), by_hand.predict(new, other), 1e-6)


def test_a_lag_of_zero_stays_where_w_is_not_standardised(cut):
    data, w, keep = cut
    with pytest.warns(IslandWarning, match="lags are 0"):
        model = sps.SAR.from_formula(CRIME, data, 1.0 * (w.full()[0] > 0), subset=keep)
    assert model.exog.shape[1] == 3


def test_dropping_follows_a_directed_chain():
    w = weights("rook").copy()
    w[:3] = 0
    w[1, 0] = w[2, 1] = 1
    data = synthetic(w)
    res = sps.SAR.from_formula("y ~ x1 + x2", data, w, islands="drop").fit()
    by_hand = sps.SAR.from_formula("y ~ x1 + x2", data, w, subset=data.index > 2).fit()
    assert_allclose(res.params, by_hand.params)
    assert "3 dropped" in str(res.summary())
    with pytest.warns(IslandWarning, match="rows 0 have no neighbours"):
        res.predict(data)
    with pytest.raises(InputError, match="leaves no rows"):
        sps.SAR.from_formula("y ~ x1", data, np.eye(121, k=1), islands="drop")
    with pytest.raises(InputError, match="Unknown islands"):
        sps.SAR.from_formula("y ~ x1", data, w, islands=True)


def test_dropped_islands_are_not_called_missing_data(produc):
    data, w = produc
    rows = data[(data["state"] != "NEW_HAMPSHIRE") | (data["year"] < 1984)]
    assert sps.SAR.from_formula(OUTPUT, rows, w, **STATES, islands="drop").nobs == len(rows) - 3


@quiet
def test_predictions_keep_an_intercept_while_the_row_is_an_island(cut):
    data, w, keep = cut
    res = pickle.loads(pickle.dumps(sps.SAR.from_formula(CRIME, data, w, subset=keep).fit()))
    assert_allclose(res.predict()[[0, 46]], data["CRIME"][[0, 46]])
    assert_allclose(res.predict(data[keep][::-1]).sort_index(), res.predict())
    mean = res.params["Intercept"] + data[["INC", "HOVAL"]] @ res.params[["INC", "HOVAL"]]
    whole = np.linalg.solve(np.eye(49) - res.params["rho"] * w.full()[0], mean)
    assert_allclose(res.predict(data), whole)


@quiet
@pytest.mark.parametrize("choice", [None, "zero", "drop"])
def test_a_rival_w_gets_its_own_islands_and_a_call_that_repeats_it(cut, choice):
    data, w, keep = cut
    nearest = sps.simulate.nearest_neighbours(49, 1, np.random.default_rng(0))
    res = sps.SAR.from_formula(CRIME, data, w, subset=keep, islands=choice).fit()
    rival = res.compare_weights({"nearest": nearest}, reps=19, rng=0, progress=False).fits[
        "nearest"
    ]
    assert (len(rival.params) == 4) == (choice == "zero")
    subset = pd.Series(data.index.isin(res.resid.index))
    names = {"sps": sps, "data": data, "nearest": nearest, "subset": subset}
    assert_allclose(eval(fitting_code(rival._fitted, "nearest"), names).params, rival.params)


@quiet
def test_tests_of_ols_take_the_option(cut):
    data, w, keep = cut

    def statistic(formula, **options):
        ols = smf.ols(formula, data[keep]).fit()
        return sps.spec_test(ols, "score", w, align="index", **options).statistic

    assert_allclose(statistic(CRIME, islands="intercept"), statistic(f"{CRIME} + first + second"))
