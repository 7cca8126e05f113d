"""What a panel's calendar and the order of its ids do to fits, tests, forecasts and files."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import DataWarning, InputError, TooLargeError

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.InferenceWarning")

DATA, W = sps.datasets.load_produc()
FORMULA = "np.log(gsp) ~ np.log(emp) + unemp"
LABELLED = pd.DataFrame(W.full()[0], W.id_order, W.id_order)
GAPPED = DATA[~DATA["year"].isin([1974, 1979, 1980])]
MONTHS = pd.period_range("1999-08", periods=20, freq="M")
HOURS = pd.date_range("2021-10-30 20:00", periods=20, freq="h", tz="Europe/Berlin")
# Twenty periods, of which the data have the first seventeen.
SPELLINGS = {
    "fiscal years": pd.Index([f"FY{year % 100:02d}" for year in range(1992, 2012)]),
    "month names": MONTHS.strftime("%b %Y"),
    "month codes": 100 * MONTHS.year + MONTHS.month,
    "ordered Periods": pd.CategoricalIndex(MONTHS, ordered=True),
    "Arrow dates": pd.Index(MONTHS.to_timestamp().date, dtype=pd.ArrowDtype(pa.date32())),
    "hours": HOURS,
}


def spelt(data, form):
    return data.assign(year=SPELLINGS[form][data["year"] - 1970])


def sar(data=DATA, w=W, **options):
    return sps.SAR.from_formula(FORMULA, data, w, **{"ids": "state", "time": "year"} | options)


def coming(*years):
    last = DATA[DATA["year"] == 1986]
    return pd.concat([last.assign(year=year, unemp=year - 1982.0) for year in years])


@pytest.fixture(scope="module")
def dynamic():
    return sar(dynamic=True).fit()


def pooled_slx(**options):
    """Return a model on the data with gaps, and by hand its scores and the inverse of X'X."""
    model = sps.SLX.from_formula(
        FORMULA, GAPPED, W, ids="state", time="year", effects="none", **options
    )
    same_year = GAPPED["year"].to_numpy()[:, None] == GAPPED["year"].to_numpy()
    w = LABELLED.loc[GAPPED["state"], GAPPED["state"]].to_numpy() * same_year
    x = np.column_stack([np.log(GAPPED["emp"]), GAPPED["unemp"]])
    x = np.column_stack([np.ones(len(x)), x, w @ x])
    y = np.log(GAPPED["gsp"].to_numpy())
    e = y - x @ np.linalg.lstsq(x, y, rcond=None)[0]
    return model, x * e[:, None], np.linalg.inv(x.T @ x)


def bartlett(maxlags):
    places = pd.factorize(GAPPED["year"], sort=True)[0]
    return np.maximum(1 - np.abs(places[:, None] - places) / (maxlags + 1), 0)


def test_driscoll_kraay_counts_only_the_periods_present():
    model, scores, bread = pooled_slx()
    res = model.fit(cov_type="driscoll-kraay", cov_kwds={"maxlags": 3})
    assert_allclose(res.cov_params(), bread @ scores.T @ bartlett(3) @ scores @ bread, 1e-7)


def test_conleys_lags_count_only_the_periods_present():
    state = pd.factorize(GAPPED["state"])[0]
    model, scores, bread = pooled_slx(coords=np.column_stack([state, state % 2]))
    keywords = {"cutoff": 0.5, "maxlags": 3, "use_correction": False}
    kernel = bartlett(3) * (state[:, None] == state)
    res = model.fit(cov_type="conley", cov_kwds=keywords)
    assert_allclose(res.cov_params(), bread @ scores.T @ kernel @ scores @ bread, 1e-7)


def test_the_serial_test_pairs_no_periods_across_a_gap():
    def statistic(data, lag):
        return sar(data).fit().spec_test("serial", lag=lag, inference="asymptotic").statistic

    # Swapping two unbroken runs keeps every pair of neighbouring years, and makes no new one.
    swapped = GAPPED.assign(year=GAPPED["year"].mask(GAPPED["year"] < 1974, GAPPED["year"] + 30))
    assert_allclose(statistic(swapped, 1), statistic(GAPPED, 1), 1e-6)
    assert abs(statistic(swapped, 2) - statistic(GAPPED, 2)) > 1e-3


@pytest.mark.parametrize("form", SPELLINGS)
def test_a_spelling_changes_no_error_before_or_after_saving(form, tmp_path):
    expected = sar(GAPPED).fit(cov_type="driscoll-kraay")
    data = spelt(GAPPED, form).sample(frac=1, random_state=0)
    sar(data).fit().save(tmp_path / "fit")
    loaded = sps.load(tmp_path / "fit")
    assert_allclose(loaded.get_robustcov_results("driscoll-kraay").bse, expected.bse, 1e-6)
    assert_allclose(loaded.predict(data).sort_index(), expected.predict(), 1e-6)


@pytest.mark.parametrize("form", SPELLINGS)
def test_a_spelling_changes_no_forecast(form, dynamic):
    res = sar(spelt(DATA, form), dynamic=True).fit()
    assert_allclose(res.forecast(2), dynamic.forecast(2), 1e-6)
    labels = res.forecast(2)["OHIO"].index
    if pd.api.types.infer_dtype(SPELLINGS[form]) in ("string", "categorical"):
        assert (labels.name, list(labels)) == ("step", [1, 2])
    else:
        assert list(labels.astype(str)) == list(SPELLINGS[form][17:19].astype(str))
    new = coming(1988, 1987)
    assert_allclose(res.forecast(exog=spelt(new, form)), dynamic.forecast(exog=new), 1e-6)
    for years in ((1988,), (1987, 1989), (1986, 1987)):
        with pytest.raises(InputError, match="skips no period"):
            res.forecast(exog=spelt(coming(*years), form))


def test_a_dict_of_w_may_spell_its_periods_otherwise():
    ws = [LABELLED, LABELLED.T]
    expected = sar(w={1970 + t: ws[t % 2] for t in range(17)}).fit("2sls").params
    data = spelt(DATA, "month names")
    by_month = {month: ws[t % 2] for t, month in enumerate(MONTHS)}
    assert_allclose(sar(data, by_month).fit("2sls").params, expected)
    with pytest.raises(InputError, match="several keys for one period"):
        sar(data, {"1999-08": W, "1999-8": W})


def test_ambiguous_dates_fit_until_their_order_matters():
    model = sar(DATA.assign(year=MONTHS.strftime("01/%m/%Y")[DATA["year"] - 1970]))
    res = model.fit()
    assert_allclose(res.bse, sar().fit().bse, 1e-6)
    for call in (lambda: model.fit(cov_type="driscoll-kraay"), lambda: res.spec_test("serial")):
        with pytest.raises(InputError, match="ambiguous dates.*pd.to_datetime"):
            call()


def test_a_blank_period_is_missing():
    with pytest.raises(InputError, match="time is missing in the rows 3"):
        sar(DATA.assign(year=DATA["year"].astype(str).mask(DATA.index == 3, " ")))


BY_SIZE = list(DATA.groupby("state")["emp"].mean().sort_values().index)
BARE = LABELLED.loc[BY_SIZE, BY_SIZE].to_numpy()
RANKED = DATA.assign(state=pd.Categorical(DATA["state"], ["none", *BY_SIZE], ordered=True))


def test_ordered_ids_are_ranked_by_their_categories():
    expected = sar().fit("2sls")
    arrow = pa.Table.from_pandas(RANKED).to_pandas(types_mapper=pd.ArrowDtype)
    polars = pl.from_pandas(DATA).with_columns(pl.col("state").cast(pl.Enum(BY_SIZE)))
    for data, ids in [
        (RANKED, "state"),
        (RANKED.set_index(["state", "year"]), None),
        (DATA, RANKED["state"].array),
        (arrow, "state"),
        (polars, "state"),
        (polars, polars["state"]),
    ]:
        res = sar(data, BARE, ids=ids, align="position").fit("2sls")
        assert_allclose(res.params, expected.params)
    assert_allclose(res.predict(DATA, w=BARE, ids="state"), expected.predict())


def test_unordered_categories_in_their_own_order_are_not_passed_over():
    data = RANKED.assign(state=RANKED["state"].cat.as_unordered())
    for rows in (data, data.sort_values("state")):
        with pytest.warns(DataWarning, match="categories have another order.*as_ordered"):
            model = sar(rows, LABELLED.to_numpy(), align="position")
        assert_allclose(model.fit("2sls").params, sar().fit("2sls").params)


@pytest.mark.parametrize("steps", [10**6, 10**30, np.int64(2**62)])
def test_a_huge_horizon_is_refused_at_once(steps, dynamic):
    for call in (dynamic.forecast, dynamic.get_forecast):
        with pytest.raises(TooLargeError, match="limited to 100,000 steps"):
            call(steps)


@pytest.mark.parametrize(
    ("exog", "message"),
    [
        (np.ones((48, 2)), "exog must be a table"),
        (coming(1987)[:0], "exog must be a table"),
        (coming(1987).replace("OHIO", "OHIOO"), "Lacking in exog: 'OHIO'. Not among them: 'OHIOO'"),
    ],
)
def test_bad_exog_is_named(exog, message, dynamic):
    with pytest.raises(InputError, match=message):
        dynamic.forecast(exog=exog)


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
def test_a_forecast_that_overflows_is_refused():
    data = DATA.assign(gsp=DATA["gsp"] * 3.0 ** (DATA["year"] - 1970))
    res = sps.SAR.from_formula("gsp ~ unemp", data, W, ids="state", time="year", dynamic=True).fit()
    with pytest.raises(InputError, match="unstable.*fewer steps"):
        res.forecast(1000)


def test_periods_from_a_parquet_file_keep_their_gaps(tmp_path):
    GAPPED.assign(year=MONTHS[GAPPED["year"] - 1970]).to_parquet(tmp_path / "panel")
    data = pd.read_parquet(tmp_path / "panel", dtype_backend="pyarrow")
    errors = [sar(table).fit("2sls", cov_type="driscoll-kraay").bse for table in (data, GAPPED)]
    assert_allclose(*errors)


def test_ids_that_look_alike_are_one_unit():
    w = LABELLED.rename(index={"OHIO": "OH\u00cdO"}, columns={"OHIO": "OH\u00cdO"})
    typed = np.where(DATA["year"] % 2, "OHI\u0301O", "\ufeffOH\u00cdO")
    data = DATA.assign(state=DATA["state"].mask(DATA["state"] == "OHIO", typed))
    assert_allclose(sar(data, w).fit("2sls").params, sar().fit("2sls").params)
