"""How a column is stored must not change what a model makes of it."""

import pickle
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.data.formula import new_values
from spsmodels.data.formula.design import REGRESSORS
from spsmodels.data.frame import as_frame
from spsmodels.exceptions import AlignmentError, DataWarning, InputError

N = 64
W = sps.simulate.lattice(8)
RNG = np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "x": RNG.normal(size=N),
        "zone": RNG.permutation(N) % 4,
        "half": np.arange(N) % 2,
        "days": RNG.integers(20, 120, N),
    }
)
LONG = 360610001001000000


def fit(formula, data=DATA, **options):
    return sps.SLX.from_formula(formula, data, W, durbin=False, **options).fit()


def codes(start, missing=False):
    return [None if missing and i == 0 else start + int(z) for i, z in enumerate(DATA["zone"])]


LONG_CODES = {
    "int64": lambda: DATA.assign(zone=codes(LONG)),
    "uint64": lambda: DATA.assign(zone=np.array(codes(2**63 - 2), dtype=np.uint64)),
    "nullable": lambda: DATA.assign(zone=pd.array(codes(LONG, True), "Int64")),
    "nullable uint64": lambda: DATA.assign(zone=pd.array(codes(2**63, True), "UInt64")),
    "arrow": lambda: DATA.assign(zone=pd.array(codes(LONG, True), "int64[pyarrow]")),
    "python": lambda: DATA.assign(zone=np.array(codes(10**24, True), dtype=object)),
    "decimal": lambda: DATA.assign(zone=[c and Decimal(c) for c in codes(LONG, True)]),
    "categorical": lambda: DATA.assign(zone=pd.Categorical(pd.array(codes(LONG, True), "Int64"))),
    "dict": lambda: DATA.to_dict("list") | {"zone": codes(LONG, True)},
    "polars": lambda: polars.DataFrame(DATA.to_dict("list") | {"zone": codes(LONG, True)}),
}


@pytest.fixture(scope="module")
def with_short_codes():
    return fit("y ~ x", absorb="zone:half", subset=DATA.index > 0)


@pytest.mark.parametrize("kind", LONG_CODES)
def test_long_codes_stay_apart(kind, with_short_codes):
    data = LONG_CODES[kind]()
    res = pickle.loads(pickle.dumps(fit("y ~ x", data, absorb="zone:half", subset=DATA.index > 0)))
    assert_allclose(res.params, with_short_codes.params)
    assert_allclose(res.predict(as_frame(data)[1:]), with_short_codes.predict())
    dummies = sps.SAR.from_formula("y ~ 0 + C(zone)", data, W, subset=DATA.index > 0).exog
    assert_allclose(dummies, np.eye(4)[DATA["zone"][1:]])


@pytest.mark.parametrize(
    "term", ["x.groupby(zone).transform('mean')", "I(zone % 2)", "I(zone == {})"]
)
def test_expressions_see_long_codes_whole(term):
    res = fit("y ~ " + term.format(LONG + 2), DATA.assign(zone=codes(LONG)))
    assert_allclose(res.params, fit("y ~ " + term.format(2)).params)


@pytest.mark.parametrize("term", ["big", "np.log(big)", "I(big**2)", "center(big)"])
def test_long_integers_are_still_quantities(term):
    big = DATA["days"].to_numpy(dtype=np.uint64) * 15 * 10**16
    model = sps.SAR.from_formula(f"y ~ {term}", DATA.assign(big=big), W)
    expected = sps.SAR.from_formula(f"y ~ {term}", DATA.assign(big=big.astype(float)), W)
    assert_allclose(model.exog, expected.exog, rtol=1e-12)


@pytest.mark.parametrize("form", [list, lambda values: pd.array(values, "Int64")])
def test_long_codes_as_values(form):
    def clustered(zone):
        model = sps.SAR(DATA["y"], DATA[["x"]], W, absorb=zone, subset=DATA.index > 0)
        return model.fit("2sls", cov_type="cluster", cov_kwds={"groups": zone}).bse

    with pytest.warns(sps.exceptions.SpatialWarning):  # Four clusters are few.
        assert_allclose(clustered(form(codes(LONG, True))), clustered(DATA["zone"]))


@pytest.mark.parametrize(("start", "dtype"), [(2**53, "float64"), (2**24, "float32")])
def test_codes_that_came_as_floats_may_have_merged(start, dtype):
    data = DATA.assign(zone=np.array(codes(start), dtype=dtype))
    for formula, absorb in [("y ~ x", "zone"), ("y ~ x + C(zone)", None)]:
        with pytest.warns(DataWarning, match=f"'zone' may not tell.*{dtype}"):
            fit(formula, data, absorb=absorb)


@pytest.mark.parametrize("dtype", ["uint64", "int64[pyarrow]", object])
def test_long_ids(dtype):
    ids = pd.Index(LONG + DATA.index, dtype=dtype)
    w = pd.DataFrame(W.toarray(), ids, ids)
    data = DATA.assign(id=LONG + DATA.index)[::-1]
    assert_allclose(
        sps.SAR.from_formula("y ~ x", data, w, ids="id").fit().params,
        sps.SAR.from_formula("y ~ x", DATA, W).fit().params,
    )
    with pytest.raises(AlignmentError, match="came as floats"):
        sps.SAR.from_formula("y ~ x", data.astype(float), w, ids="id")


@pytest.mark.parametrize("dtype", ["int8", "uint8", "uint64", "Int16", "float16"])
def test_narrow_types_do_not_overflow(dtype):
    formula = "y ~ I(days**3) + I(zone - days) + days:zone"
    assert_allclose(
        fit(formula, DATA.astype({"days": dtype, "zone": dtype})).params, fit(formula).params
    )


def test_integers_made_inside_an_expression_do_not_overflow():
    data = DATA.assign(date=pd.to_datetime((1900 + DATA["days"]).astype(str)))
    model = sps.SAR.from_formula("y ~ I(date.dt.year**3)", data, W)
    assert_allclose(model.exog[:, 1], (1900.0 + DATA["days"]) ** 3)


SPELLS = pd.to_timedelta(DATA["days"], unit="D")
DURATIONS = [
    *(SPELLS.dt.as_unit(unit) for unit in ("s", "ns")),
    SPELLS.astype("duration[ms][pyarrow]"),
    SPELLS.astype(object),
]


@pytest.mark.parametrize("spell", DURATIONS)
def test_durations_are_counted_in_days(spell):
    data = DATA.assign(days=spell)
    for formula in ("days ~ x", "y ~ days"):
        with pytest.warns(DataWarning, match="counted in days"):
            res = fit(formula, data, weights="days")
        assert_allclose(res.params, fit(formula, weights="days").params)
    for other in DURATIONS:
        assert_allclose(res.predict(DATA.assign(days=other)), res.predict())


def test_durations_without_a_formula():
    with pytest.warns(DataWarning, match="counted in days"):
        res = sps.SLX(DATA["y"].to_numpy(), DURATIONS[0].to_numpy(), W, durbin=False).fit()
    assert_allclose(res.params, fit("y ~ 0 + days").params)
    assert_allclose(res.predict(DURATIONS[1].to_numpy()), res.predict())


def test_older_files_keep_their_unit_of_storage():
    with pytest.warns(DataWarning):
        design = fit("y ~ days", DATA.assign(days=DURATIONS[0])).model._data.design
    old = replace(design, in_days=False)
    new = new_values.conform(old, REGRESSORS, DATA.assign(days=DURATIONS[1]))
    assert_allclose(old.matrix(REGRESSORS, new)[:, 1], 86400 * DATA["days"])


def test_dates_and_durations_as_labels():
    hours = pd.to_timedelta(DATA["zone"], unit="h")
    expected = fit("y ~ x", absorb="zone:half")
    assert_allclose(
        fit("y ~ x", DATA.assign(zone=hours), absorb="zone:half").params, expected.params
    )
    dates = pd.Timestamp("2020-01-01") + 24 * hours
    res = fit("y ~ x", DATA.assign(zone=dates), absorb="zone:half")
    for other in (dates.dt.as_unit("s"), dates.dt.date, dates.astype("date32[pyarrow]")):
        assert_allclose(res.predict(DATA.assign(zone=other)), expected.predict())


@pytest.mark.parametrize("formula", ["date ~ x", "y ~ np.log(spell)", "y ~ np.sqrt(date)"])
def test_times_that_must_be_numbers(formula):
    with pytest.raises(InputError, match=r"/ pd.Timedelta\(days=1\)"):
        fit(formula, DATA.assign(spell=SPELLS, date=pd.Timestamp("2020") + SPELLS))


def test_ordered_levels_keep_their_order():
    names = ["low", "middle", "high", "extreme"]
    ordered = pd.Categorical.from_codes(DATA["zone"], names, ordered=True)
    expected = fit("y ~ C(zone)").params
    for column in (ordered, pd.arrays.ArrowExtensionArray(pyarrow.array(ordered))):
        res = fit("y ~ zone", DATA.assign(zone=column))
        assert_allclose(res.params, expected)
        assert res.model._data.variables()[0].kind == "ordered"


NOTED = DATA.assign(days=DATA["days"].astype(str).mask(DATA.index == 40, "about 11"))


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        *((f"y ~ {term}", {}) for term in ("np.log(days)", "I(days * 2)", "I(x / days)")),
        *((f"y ~ {term}", {}) for term in ("bs(days, df=4)", "center(days)", "I(days > 50)")),
        ("np.sqrt(days) ~ x", {}),
        ("y ~ x", {"absorb": "I(days // 50)"}),
        ("y ~ x", {"weights": "days"}),
        ("y ~ x", {"instruments": "np.log(days)"}),
    ],
)
def test_a_cell_of_text_is_named(formula, options):
    with pytest.raises(InputError, match=r"'days'.*'about 11'"):
        fit(formula, NOTED, **options)


@pytest.mark.parametrize("term", ["days", "np.log(days)"])
def test_a_cell_of_text_in_new_data_is_named(term):
    with pytest.raises(InputError, match=r"'days'.*'about 11'"):
        fit(f"y ~ {term}").predict(NOTED)


KEEP = DATA["days"] < 110


@pytest.mark.parametrize(
    "subset",
    [
        "keep",
        "days < 110",
        "sqrt(days) < 109.5**0.5",
        pytest.param(
            "np.sqrt(days) < 109.5**0.5",
            marks=pytest.mark.skipif(
                pd.__version__.startswith("2.1."),
                reason="Its query cannot call a module's function.",
            ),
        ),
        "days < @most and zone in [0, 1, 2, 3]",
        lambda table: table["days"] < 110,
        KEEP.astype(int),
        KEEP.astype(float)[::-1],
        KEEP.astype(int).tolist(),
        KEEP.astype("boolean").mask(~KEEP),
        DATA.index[KEEP],
    ],
)
def test_forms_of_subset(subset):
    data = DATA.assign(keep=KEEP.astype("Int8"))
    model = sps.SAR.from_formula("y ~ x", data, W, subset=subset, eval_env={"most": 110})
    assert list(model.data.row_labels) == list(DATA.index[KEEP])


@pytest.mark.parametrize(
    ("subset", "message"),
    [
        ("kept", "neither a column nor a condition"),
        ("zone", "must be true or false"),
        ("zone = 1", "write =="),
        (3, "one column of values"),
        (lambda table: table[table["x"] > 0], "not a DataFrame"),
        ([0, 1, 1], "3 values"),
    ],
)
def test_subsets_that_cannot_be_read(subset, message):
    with pytest.raises(InputError, match=message):
        fit("y ~ x", subset=subset)


def test_zeros_and_ones_that_could_be_labels():
    with pytest.raises(InputError, match="subset == 1"):
        fit("y ~ x", DATA.set_index("half"), subset=KEEP.to_numpy(int), align="position")
