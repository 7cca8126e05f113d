"""effects="difference", against columns differenced by hand, linearmodels and pyfixest."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from lag_cases import FULL, NO_1974, PRODUC, W, assert_same_arrays, assert_same_fit, change, model
from panel_cases import case

import spsmodels as sps
from spsmodels.data.lags.differences import differenced, undifferenced
from spsmodels.exceptions import CollinearityWarning, DataWarning, InputError, NotApplicableError

PEERS = json.loads((Path(__file__).parents[1] / "stored/lags.json").read_text())
FD = {"effects": "difference"}
NO_W = {"cls": sps.SLX, "durbin": False}
NO_OHIO = FULL.query("state != 'OHIO' or year != 1974")


def by_hand(data, names=("y", "x", "unemp", "pcap")):
    return data.assign(**{name: change(data, name) for name in names}).dropna()


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ x + unemp", {"cls": sps.SDM}),
        ("y ~ 0 + x", {"cls": sps.SAC, "weights": "emp"}),
        ("y ~ x", {"absorb": "year", "endogenous": "x", "instruments": "pcap"}),
    ],
)
def test_equals_columns_differenced_by_hand(formula, options):
    ours = model(formula, NO_1974, **FD, **options)
    hand = model(formula, by_hand(NO_1974), effects="none", **options)
    assert_same_arrays(ours, hand)
    assert ours.data.param_names == hand.data.param_names


@pytest.mark.parametrize("layout", ["asymmetric", "unstandardised", "islands"])
def test_unit_effects_of_any_size_drop_out(layout):
    data, w, big = case(layout, periods=3)
    # In the model, an effect is spread by (I - rho W)^-1, which is constant over time too.
    shifted = data.assign(y=data["y"] + 100 * np.sin(data["unit"]))
    ours = sps.SAR.from_formula("y ~ x1", shifted, w, ids="unit", time="year", **FD)
    unit, year = data["unit"].to_numpy(), data["year"].to_numpy()
    delta = (np.eye(len(data)) - ((unit[:, None] == unit) & (year[:, None] == year + 1)))[
        year > 2001
    ]
    columns = np.column_stack([data["x1"], big @ shifted["y"], data["y"]])
    problem = ours._data.problem
    np.testing.assert_allclose(
        np.c_[problem.regressors[:, 1:], problem.y], delta @ columns, atol=1e-10
    )


def test_peers():
    plain = {"cov_kwds": {"use_correction": False}}
    gaps = PRODUC.query("year != 1978 and (state != 'OHIO' or year != 1974)")
    for key, formula, data, options, names in [
        ("differences", "y ~ 0 + x + unemp", PRODUC, {}, ["x", "unemp"]),
        ("differences with years", "y ~ x", gaps, {"absorb": "year"}, ["x"]),
        ("differences with years", "y ~ x + C(year)", gaps, {}, ["x"]),
    ]:
        res = model(formula, data[::-1], **FD, **NO_W, **options).fit("2sls", **plain)
        np.testing.assert_allclose(res.params[names], PEERS[key]["params"], rtol=1e-8)
        np.testing.assert_allclose(res.bse[names], PEERS[key]["bse"], rtol=1e-8)


def test_two_periods_and_arrays():
    data = FULL[FULL["year"].isin([1970, 1978])].assign(const=1.0)
    rows = {"ids": data["state"], "time": data["year"]}
    res = sps.SAR(data["y"], data[["const", "x"]], W, **rows, **FD).fit(cov_type="nonrobust")
    wide = data.pivot(index="state", columns="year", values=["y", "x"])
    changes = wide.xs(1978, axis=1, level=1) - wide.xs(1970, axis=1, level=1)
    assert_same_fit(res, sps.SAR.from_formula("y ~ x", changes, W).fit())
    with pytest.raises(NotApplicableError, match="one period"):
        res.model.fit(cov_type="driscoll-kraay")


def test_an_event_study_loses_one_reference():
    data = FULL.assign(treated=1.0 * (FULL["state"] < "M"))
    with pytest.warns(CollinearityWarning, match=r"C\(year\)\[1970\]:treated"):
        ours = model("y ~ C(year):treated", data, absorb="year", **FD)
    other = model("y ~ i(year, treated, ref=1973)", data, absorb="year", **FD)
    first, second = (
        m.fit().event_study().summary_frame()["estimate"]["total"] for m in (ours, other)
    )
    np.testing.assert_allclose(second, first - first[1973], atol=1e-8)


def test_with_a_gap_the_spillover_runs_between_the_changes_that_exist():
    with pytest.warns(DataWarning) as seen:
        res = model("y ~ x + unemp", NO_OHIO, sps.SDM, **FD).fit()
        hand = model("y ~ x + unemp", by_hand(NO_OHIO), sps.SDM, effects="none").fit()
    assert "('OHIO', 1974)" in str(seen[0].message)
    assert_same_fit(res, hand)
    pd.testing.assert_series_equal(res.predict(), hand.predict())


def test_refusals():
    with pytest.raises(InputError, match="'area' is constant over time"):
        model("y ~ x + area", FULL.assign(area=FULL["state"].str.len()), **FD)
    with pytest.raises(NotApplicableError, match=r"dynamic= cannot go.*effects='unit'"):
        model("y ~ x", dynamic=True, **FD)
    changing = case("changing")
    with pytest.raises(NotApplicableError, match=r"same W.*2002"):
        changing.model(**FD)


def test_predictions_are_of_changes_and_survive_saving():
    res = pickle.loads(pickle.dumps(model("y ~ x + unemp", cls=sps.SDM, **FD).fit()))
    hand = model("y ~ x + unemp", by_hand(FULL), sps.SDM, effects="none").fit()
    assert_same_fit(res, hand)
    new = PRODUC[PRODUC["year"] < 1981]
    later = new[new["year"] > 1977]
    pd.testing.assert_series_equal(res.predict(later), hand.predict(by_hand(new).loc[later.index]))
    broken = FULL.assign(x=FULL["x"].mask(FULL["year"] == 1970))
    with pytest.raises(InputError, match="no first difference"):
        res.predict(broken)


def test_a_term_in_levels_can_give_any_column_of_changes():
    design = model("y ~ x", NO_1974, **FD)._data.design
    columns = np.random.default_rng(0).normal(size=(len(design.index), 2))
    levels = undifferenced(design, columns)
    np.testing.assert_allclose(differenced(design, levels[design.read_rows]), columns)
