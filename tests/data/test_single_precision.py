"""float32 hides no collinearity, and sound float32 data still fit."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import CollinearityWarning, InputError
from spsmodels.weights import to_weights

COLUMBUS, W = sps.datasets.load_columbus()
PRODUC, STATES = sps.datasets.load_produc()
PANEL = {"ids": "state", "time": "year"}


def single(data):
    return data.astype(dict.fromkeys(data.select_dtypes("number"), "float32"))


def columbus(**columns):
    return single(COLUMBUS.assign(**columns))


def lag(column):
    return to_weights(W).matrix @ column.to_numpy()


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float32[pyarrow]", "float16"])
def test_a_total_beside_its_parts(dtype):
    data = COLUMBUS.assign(total=(COLUMBUS["INC"] + COLUMBUS["HOVAL"]).astype(dtype))
    message = r"'total' is collinear with 'INC', 'HOVAL'\."
    with pytest.raises(InputError, match=message):
        sps.SAR.from_formula("CRIME ~ OPEN + INC + HOVAL + total", data, W, weights="PLUMB")
    with pytest.raises(InputError, match=message):
        sps.SAR(data["CRIME"], data[["INC", "HOVAL", "total"]].astype(float), W)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("CRIME ~ np.log(INC) + np.log(HOVAL) + np.log(ratio)", "collinear"),
        ("CRIME ~ center(INC) + center(shifted)", "collinear"),
        ("CRIME ~ share + rest", "collinear"),
        ("CRIME ~ INC:OPEN + shifted:OPEN + OPEN", "collinear"),
        ("shifted ~ INC", "Perfect fit"),
        ("CRIME ~ INC + lagged", "Wy is collinear"),
    ],
)
def test_rounding_is_followed_through_the_formula(formula, message):
    data = columbus(
        ratio=lambda d: d["INC"] / d["HOVAL"],
        shifted=lambda d: d["INC"] + 5000,
        share=lambda d: d["INC"] / (d["INC"] + d["HOVAL"]),
        rest=lambda d: 1 - d["share"],
        lagged=lambda d: lag(d["CRIME"]),
    )
    with pytest.raises(InputError, match=message):
        sps.SAR.from_formula(formula, data, W)


def test_many_shares_of_one_total():
    parts = np.random.default_rng(0).lognormal(size=(20, 49)).astype("float32")
    exog = np.column_stack([np.ones(49), *(parts / sum(parts))])
    with pytest.raises(InputError, match="rounding of float32"):
        sps.SAR(COLUMBUS["CRIME"], exog, W)


def test_a_regressor_that_the_effects_swallow():
    age = PRODUC["year"] / 7 + PRODUC.groupby("state")["unemp"].transform("mean")
    with pytest.raises(InputError, match="swallow 'age'"):
        sps.SAR.from_formula("gsp ~ emp + age", single(PRODUC.assign(age=age)), STATES, **PANEL)


@pytest.mark.parametrize(
    ("terms", "effects", "message"),
    [
        ("D(hwy) + D(water) + D(total)", "both", "collinear"),
        ("L(np.log(hwy)) + L(np.log(water)) + L(np.log(ratio))", "both", "collinear"),
        ("hwy + water + total", "difference", "collinear"),
        ("0 + size + hwy", "difference", "constant over time"),
        ("0 + double + hwy", "difference", "constant over time"),
        ("D(double) + hwy", "both", "all zero"),
    ],
)
def test_lags_and_differences(terms, effects, message):
    data = single(PRODUC.eval("total = hwy + water").eval("ratio = hwy / water"))
    # These are constant in each state, but for the rounding of a product and a quotient.
    mean = PRODUC.groupby("state")["emp"].transform("mean")
    data["size"] = mean.astype("float32") * data["gsp"] / data["gsp"]
    data["double"] = mean * PRODUC["unemp"] / PRODUC["unemp"]
    with pytest.raises(InputError, match=message):
        sps.SAR.from_formula(f"gsp ~ {terms}", data, STATES, effects=effects, **PANEL)


def test_a_lag_that_the_data_hold_already():
    data = columbus(lagged=lambda d: lag(d["INC"]))
    with pytest.warns(CollinearityWarning, match="'W_INC'"):
        sps.SDM.from_formula("CRIME ~ INC + lagged", data, W)


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.WeakInstrumentWarning")
def test_rounding_is_no_instrument():
    data = COLUMBUS.assign(z=lambda d: d["INC"] + d["DISCBD"], lagged=lambda d: lag(d["INC"]))
    options = {"endogenous": "HOVAL", "instruments": "DISCBD + z"}
    params = []
    for table in (data, single(data)):
        model = sps.SAR.from_formula("CRIME ~ INC + lagged + HOVAL", table, W, **options)
        with pytest.warns(CollinearityWarning, match="'z', 'W_INC'"):
            params.append(pickle.loads(pickle.dumps(model)).fit("2sls").params)
    assert_allclose(*params, rtol=1e-4)


def test_sound_columns_that_are_nearly_collinear():
    boston, w = sps.datasets.load_boston()
    squares = single(boston.assign(LAT2=boston["LAT"] ** 2, LON2=boston["LON"] ** 2))
    for terms in ("LAT + LAT2 + LON + LON2", "LAT + I(LAT**2) + I(LAT**3) + bs(LON, df=5)"):
        model = sps.SAR.from_formula(f"CMEDV ~ {terms} + np.floor(RM)", squares, w)
        assert model.exog.shape[1] > 5
    data = PRODUC.assign(square=PRODUC["year"] ** 2)
    formula = "np.log(gsp) ~ year + square + I(year**3) + np.log(pcap) + hwy + water + util"
    exact, rounded = (
        sps.SAR.from_formula(formula, table, STATES, effects="unit", **PANEL).fit().params
        for table in (data, single(data))
    )
    assert_allclose(rounded, exact, rtol=1e-3)
