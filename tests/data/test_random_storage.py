"""No change of dtype, unit of time or order of rows changes an estimate.

Each case fits real data once in plain types, and again in types and an order drawn at random.
"""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.weights import to_weights

DRAWS = 2
LONG = 360610001001000000


def plain_data():
    """Return ten years of the states, with values that every type below holds exactly."""
    produc, w = sps.datasets.load_produc()
    produc = produc[produc["year"].between(1972, 1981)].reset_index(drop=True)
    weights = to_weights(w)
    state = weights.ids.get_indexer(produc["state"])
    data = produc[["gsp", "emp", "pcap", "water"]].astype("float32").astype(float)
    data["state"] = state
    data["year"] = produc["year"]
    data["zone"] = state % 12
    data["jobless"] = (10 * produc["unemp"]).round().astype(int) % 128
    data["spell"] = pd.to_timedelta(produc["hwy"].round(), unit="h")
    return data, weights.matrix.toarray()


DATA, W = plain_data()


def as_type(dtype):
    return lambda column: column.astype(dtype)


def dates(years):
    return pd.to_datetime(years.astype(str))


FLOATS = [
    *map(as_type, ["float32", "Float32", "Float64", "float32[pyarrow]", object]),
    lambda column: column.map(Decimal),
]
INTEGERS = list(
    map(as_type, ["int8", "uint8", "uint64", "Int16", "int8[pyarrow]", "float16", object])
)
CODES = [
    *map(as_type, ["int8", "float32", str, "category"]),
    lambda column: column + LONG,
    lambda column: (column + LONG).astype("uint64[pyarrow]"),
    lambda column: (column + LONG).map(Decimal),
    lambda column: column.astype(object) + 10**24,
]
YEARS = [
    *map(as_type, ["int16", "float32", "Int64", str, "category"]),
    *(lambda years, unit=unit: dates(years).dt.as_unit(unit) for unit in ("s", "ms", "ns")),
    lambda years: dates(years).dt.tz_localize("America/Chicago"),
    lambda years: dates(years).dt.date,
    lambda years: dates(years).dt.to_period("Y"),
    lambda years: dates(years).astype("date32[pyarrow]"),
]
DURATIONS = list(map(as_type, ["m8[s]", "m8[ms]", "m8[ns]", "duration[us][pyarrow]", object]))
FORMS = dict.fromkeys(["gsp", "emp", "pcap", "water"], FLOATS)
FORMS |= {"jobless": INTEGERS, "state": CODES, "zone": CODES, "year": YEARS, "spell": DURATIONS}


def restored(data, rng):
    """Return the data with a random type for each column and shuffled rows, and W to match."""
    forms = {name: FORMS[name][rng.integers(len(FORMS[name]))] for name in data}
    other = pd.DataFrame({name: form(data[name]) for name, form in forms.items()})
    ids = pd.Index(forms["state"](pd.Series(range(len(W)))).tolist())
    order = rng.permutation(len(W))
    w = pd.DataFrame(W, ids, ids).iloc[order, order]
    return other.iloc[rng.permutation(len(other))], w


FORMULA = "np.log(gsp) ~ np.log(emp) + I(jobless**2) + spell"
PANEL = {"time": "year"}
CASES = {
    "cross-section": (FORMULA + " + C(zone)", {}, {}),
    "absorbed": (FORMULA, {"absorb": "zone", "weights": "pcap"}, {"method": "adjusted"}),
    "instrumented": (FORMULA, {"endogenous": "emp", "instruments": "water"}, {"method": "2sls"}),
    "panel": (FORMULA, PANEL, {}),
    "dynamic": (FORMULA, PANEL | {"dynamic": True}, {}),
    "lags": (
        FORMULA + " + L(np.log(pcap), [1, 2]) + D(jobless) + F(spell)",
        PANEL,
        {"method": "2sls"},
    ),
    "differences": (FORMULA, PANEL | {"effects": "difference"}, {"method": "2sls"}),
    "trends": (FORMULA, PANEL | {"absorb": "state[year] + zone^year"}, {"method": "2sls"}),
    "clusters": (
        FORMULA,
        PANEL,
        {"method": "2sls", "cov_type": "cluster", "cov_kwds": {"groups": ["zone", "year"]}},
    ),
    "Driscoll-Kraay": (
        FORMULA,
        PANEL,
        {"method": "2sls", "cov_type": "driscoll-kraay", "cov_kwds": {"maxlags": 2}},
    ),
}


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)))
def test_storage_changes_no_estimate(seed, case):
    formula, options, how = CASES[case]
    data = DATA if "time" in options else DATA[DATA["year"] == 1980]
    if "time" in options and "dynamic" not in options:
        data = data[data["year"] != 1976]  # A gap, which must be seen in every type.

    def estimates(table, w):
        res = sps.SAR.from_formula(formula, table, w, ids="state", **options).fit(**how)
        slopes = ~res.params.index.str.contains("zone|Intercept")  # Text has another base level.
        return np.concatenate([res.params[slopes], res.bse[slopes], res.resid.sort_index()])

    expected = estimates(data, pd.DataFrame(W))
    rng = np.random.default_rng(seed)
    for _ in range(DRAWS):
        table, w = restored(data, rng)
        assert_allclose(estimates(table, w), expected, 1e-6, 1e-10, err_msg=str(table.dtypes))
