"""Columns of categorical terms that the effects absorb are dropped, and named."""

import io
import json
import warnings

import numpy as np
import pandas as pd
import pytest
from cases import DATA as STORED
from event_cases import GAPS, NEVER, WHOLE, W, by_hand, model
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import CollinearityWarning, InputError
from spsmodels.selection.calls import fitting_code
from spsmodels.selection.revision import Revision, revised

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
CALENDAR = "C(year, Treatment(1979)):treated"
# Each term, with the column, the omitted levels and the treatment that give it by hand.
BY_HAND = {
    "C(year):treated": ("year", [1976], "treated"),
    "C(year)*treated": ("year", [1976], "treated"),
    CALENDAR: ("year", [1979], "treated"),
    "C(year, Treatment(1979)):chosen": ("year", [1979], "treated"),
    "chosen:C(year, Treatment(reference=1979))": ("year", [1979], "treated"),
    "i(year, treated, ref=1979)": ("year", [1979], "treated"),
    "i(year, chosen, [1976, 1979])": ("year", [1976, 1979], "treated"),
    "chosen:after": ("after", [False], "treated"),
    "after:chosen": ("after", [False], "treated"),
    "chosen*after": ("after", [False], "treated"),
    "after:treated": ("after", [False], "treated"),
    "C(event)": ("event", [NEVER, -5], None),
    "C(event, Treatment(-1))": ("event", [NEVER, -1], None),
    "C(everyone, Treatment(-1))": ("everyone", [-5, -1], None),
    "i(event, ref=[-1, -1000])": ("event", [NEVER, -1], None),
}


def in_order(values):
    """x and its lag first, since patsy puts terms of factors alone before them."""
    first = [name for name in ("x", "W_x") if name in values.index]
    return np.append(values[first], values.drop(first))


def assert_same_fit(ours, theirs):
    assert_allclose(in_order(ours.params), in_order(theirs.params), rtol=1e-7)
    assert_allclose(in_order(ours.bse), in_order(theirs.bse), rtol=1e-7)


def collinearity_warnings(terms, data=WHOLE, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model(terms, data, **options)
    return " ".join(str(w.message) for w in caught if w.category is CollinearityWarning)


@pytest.mark.parametrize("term", BY_HAND)
def test_a_term_and_its_lags_equal_columns_made_by_hand(term):
    column, omitted, treatment = BY_HAND[term]
    dummies, data = by_hand(GAPS, column, omitted, GAPS[treatment] if treatment else 1)
    assert_same_fit(*(model(terms, data, "SDM").fit("2sls") for terms in (term, dummies)))


@pytest.mark.parametrize(
    ("name", "term"),
    [
        ("calendar", CALENDAR),
        ("never treated", "C(event, Treatment(-1))"),
        ("all treated", "i(everyone, ref=[-1, -5])"),
        ("two by two", "chosen:after"),
    ],
)
def test_without_a_spatial_term_the_fit_is_that_of_pyfixest(name, term):
    stored = json.loads((STORED / "event_studies.json").read_text())[name]
    res = model(term, GAPS, "SLX", durbin=False).fit(cov_kwds={"use_correction": False})
    assert_allclose(in_order(res.params), list(stored["coef"].values()), rtol=1e-8)
    assert_allclose(in_order(res.bse), list(stored["se"].values()), rtol=1e-8)


def test_absorbed_factors_and_weights_drop_the_same_columns():
    dummies, data = by_hand(GAPS, "year", [1979], GAPS["treated"])
    options = {"effects": "time", "absorb": "state", "weights": "emp"}
    assert_same_fit(*(model(t, data, "SLX", **options).fit() for t in (CALENDAR, dummies)))


def test_an_endogenous_term_and_its_instruments_lose_the_reference():
    data = GAPS.assign(offer=GAPS["treated"] + (GAPS["state"] < "D"))
    dummies, data = by_hand(data, "year", [1979], data["treated"])
    offers = data[["offer"]].to_numpy() * pd.get_dummies(data["year"]).drop(columns=1979)
    offers = offers.add_prefix("z")
    data = data.join(offers)
    ours = model(CALENDAR, data, endogenous="treated", instruments="C(year, Treatment(1979)):offer")
    theirs = model(dummies, data, endogenous=dummies, instruments=list(offers))
    assert_same_fit(ours.fit("2sls"), theirs.fit("2sls"))


def test_the_warning_names_what_the_user_did_not_choose():
    assert "'C(year)[1976]:treated'" in collinearity_warnings("C(year):treated")
    assert "'chosen[T.True]', 'after[T.True]'" in collinearity_warnings("chosen*after")
    assert "'C(state)[ALABAMA]:year'" in collinearity_warnings("C(state):year")
    assert collinearity_warnings(CALENDAR, kind="SDM") == ""
    assert collinearity_warnings("i(event, ref=[-1, -1000])") == ""
    assert "2 references, and has -5, -1" in collinearity_warnings("i(everyone, ref=-1)")
    assert "2 references" not in collinearity_warnings("C(event)")


def test_dropped_columns_are_named_and_survive_a_file():
    res = model(CALENDAR, kind="SLX").fit()
    name = "C(year, Treatment(1979))[1979]:treated"
    assert res.wald_test_terms().table["df_constraint"].tolist() == [1, 7, 1, 7]
    for remove_data in True, False:
        res.save(file := io.BytesIO(), remove_data)
        loaded = sps.load(io.BytesIO(file.getvalue()))
        assert loaded.dropped_columns == [name]
        assert name in loaded.summary().as_text()
    dummies, data = by_hand(WHOLE, "year", [1979], WHOLE["treated"])
    changed = by_hand(WHOLE.assign(treated=1), "year", [1979])[1]
    expected = model(dummies, data, "SLX").fit().predict(changed)
    assert_allclose(loaded.predict(changed), expected)


def test_an_empty_cell_is_dropped_and_cannot_be_predicted():
    data = WHOLE.assign(dose=WHOLE["unemp"] * (WHOLE["year"] != 1980))
    res = model("C(year):dose", data, "SLX", effects="random").fit()
    assert res.dropped_columns == ["C(year)[1980]:dose"]
    with pytest.raises(InputError, match=r"need 'C\(year\)\[1980\]:dose'"):
        res.predict(data.assign(dose=1.0))


def test_a_repair_drops_what_its_written_call_drops():
    repair = revised(model("i(year, chosen, ref=1979) + C(year)"), Revision(added="I(x**2)"))
    res = repair.fit("2sls")
    again = eval(fitting_code(res._fitted, "w"), {"sps": sps, "data": WHOLE, "w": W})
    assert_same_fit(res, again)
    assert len(res.dropped_columns) == 7


def test_a_function_of_the_users_called_i_wins():
    def i(a, b):
        return a * b

    res = sps.SLX.from_formula("y ~ i(x, unemp)", WHOLE, W, ids="state", time="year").fit()
    assert list(res.params.index) == ["i(x, unemp)", "W_i(x, unemp)"]
    assert_allclose(res.model.exog[:, 0], WHOLE["x"] * WHOLE["unemp"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("treated", "swallow 'treated'"),
        ("chosen", "swallow 'chosen':"),
        ("treated + C(year):unemp", "swallow 'treated'"),
        ("I(treated * after) + C(year):treated", r"Drop the term 'C\(year\):treated'"),
        ("C(year, Treatment(1900)):treated", "reference 1900 is not among the levels"),
        ("i(year, treated, ref=1900)", "reference 1900 is not among the levels"),
        ("i(year, treated, bin=2)", "takes a factor, perhaps a variable, and ref="),
    ],
)
def test_what_is_not_dropped_is_refused(terms, message):
    with pytest.raises(InputError, match=message):
        model(terms)
