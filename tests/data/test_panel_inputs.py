"""Long tables as users have them: one fit for every form, and a cause and a fix for bad ones."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from libpysal.graph import Graph
from numpy.testing import assert_allclose
from panel_cases import OUTPUT, STATES, case, ignoring

import spsmodels as sps
from spsmodels.exceptions import (
    AlignmentError,
    BiasWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    IslandWarning,
    NotApplicableError,
)

DATA, W = sps.datasets.load_produc()
YEARS = DATA["year"]
DATES = pd.to_datetime(YEARS.astype(str))
LABELLED = pd.DataFrame(W.full()[0], W.id_order, W.id_order)
MONTHS = pd.period_range("1999-07", periods=17, freq="M")[YEARS - 1970]


def sar(data=DATA, w=W, formula=OUTPUT, **options):
    return sps.SAR.from_formula(formula, data, w, **STATES | options)


def numbers(model):
    res = model.fit()
    return np.append(res.params, res.bse)


FORMS = {
    "shuffled": DATA.sample(frac=1, random_state=0),
    "by period, backwards": DATA.sort_values("year", ascending=False),
    "MultiIndex": DATA.set_index(["state", "year"]),
    "MultiIndex, time first": DATA.set_index(["year", "state"]).sort_index(),
    "repeated index": DATA.set_index(YEARS.to_numpy()),
    "floats": DATA.assign(year=YEARS + 0.0),
    "five-yearly": DATA.assign(year=5 * YEARS),
    "dates": DATA.assign(year=DATES),
    "dates in a zone": DATA.assign(year=DATES.dt.tz_localize("Europe/Rome")),
    "date objects": DATA.assign(year=DATES.dt.date),
    "Periods": DATA.assign(year=DATES.dt.to_period("Y")),
    "months": DATA.assign(year=MONTHS),
    "ends of months": DATA.assign(year=MONTHS.to_timestamp(how="end").normalize()),
    "business days": DATA.assign(year=pd.bdate_range("2020-01-01", periods=17)[YEARS - 1970]),
    "years as text": DATA.assign(year=YEARS.astype(str)),
    "months as text": DATA.assign(year=MONTHS.astype(str)),
    "months in words": DATA.assign(year=MONTHS.strftime("%b %Y")),
    "waves": DATA.assign(year="t" + (YEARS - 1969).astype(str)),
    "categories": DATA.astype({"year": "category", "state": "category"}),
    "ordered words": DATA.assign(
        year=pd.Categorical.from_codes(YEARS - 1970, list("qwertyuiopasdfghj"), ordered=True)
    ),
    "nullable": DATA.convert_dtypes(),
    "stray spaces": DATA.assign(state=DATA["state"].mask(YEARS == 1975, DATA["state"] + " ")),
    "polars": pl.from_pandas(DATA),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_table_gives_one_fit(form):
    assert_allclose(numbers(sar(FORMS[form], dynamic=True)), numbers(sar(dynamic=True)), 1e-6)


def test_every_form_of_the_call_gives_one_fit():
    expected, bare = numbers(sar()), W.full()[0]
    shuffled = DATA.sample(frac=1, random_state=0)
    x = np.column_stack([np.ones(816), np.log(shuffled[["pcap", "pc", "emp"]]), shuffled["unemp"]])
    values = {"ids": shuffled["state"].to_numpy(), "time": list(shuffled["year"])}
    for model in (
        sar(w=LABELLED.iloc[::-1, ::-1]),
        sar(w=Graph.from_W(W)),
        sar(w=dict.fromkeys(range(1960, 1990), W)),
        sar(FORMS["dates"], w={str(year): LABELLED.copy() for year in YEARS.unique()}),
        sar(shuffled, bare, align="position"),
        sar(FORMS["MultiIndex"], ids=None),
        sar(DATA.set_index("state"), ids=None),
        sps.SAR(np.log(shuffled["gsp"].to_numpy()), x, W, **values),
    ):
        assert_allclose(numbers(model), expected, 1e-6)


def test_nothing_of_the_users_is_changed():
    data, w = DATA.sample(frac=1, random_state=0), LABELLED.copy()
    before = data.copy()
    res = sar(data, w, subset=(data["state"] != "OHIO") | (data["year"] > 1972)).fit()
    assert data.equals(before)
    assert w.equals(LABELLED)
    assert res.resid.index.equals(data.index[(data["state"] != "OHIO") | (data["year"] > 1972)])


def test_each_periods_w_may_hold_only_its_own_units():
    data = DATA[(DATA["state"] != "OHIO") | (YEARS > 1975)]
    links = 1.0 * (LABELLED > 0)
    early = links.drop(index="OHIO", columns="OHIO")
    by_year = {year: links if year > 1975 else early for year in YEARS.unique()}
    assert_allclose(numbers(sar(data, by_year, normalize="row")), numbers(sar(data)), 1e-6)
    with pytest.raises(AlignmentError, match=r"w\[.*1970.*\] lacks 1 units of the data: 'OHIO'"):
        sar(DATA, by_year)


def test_one_divisor_scales_every_period():
    panel = case("changing")
    uneven = {year: (1 + year % 2) * w for year, w in panel.w.items()}
    halved = {year: w / 2 for year, w in uneven.items()}
    found = panel._replace(w=uneven).model(normalize="spectral")
    assert_allclose(numbers(found), numbers(panel._replace(w=halved).model()), 1e-6)


def test_a_period_without_links_has_no_lags():
    panel = case("rook")
    data = panel.data[(panel.data["year"] < 2005) | panel.data["unit"].isin([0, 10, 20, 30])]
    big = panel.big[np.ix_(data.index, data.index)]
    with pytest.warns(IslandWarning, match=r"leave 4 rows without neighbours in w: \(\d+, 2005\)"):
        res = panel._replace(data=data).model(sps.SAC, islands="zero").fit("adjusted")
    whole = sps.SAC.from_formula("y ~ x1 + x2", data, big, absorb="unit + year", align="position")
    assert_allclose(res.params, whole.fit("adjusted").params, atol=1e-6)
    assert res.spec_tests(reps=9)["pvalue"].notna().all()


def test_gaps_look_like_missing_data_and_entry_does_not():
    sar(DATA[(DATA["state"] != "OHIO") | (YEARS > 1975)])
    sar(DATA[YEARS != 1975])
    with pytest.warns(DataWarning, match=r"1 absent rows look like missing data.*\('OHIO', 1975\)"):
        sar(DATA[(DATA["state"] != "OHIO") | (YEARS != 1975)])
    with pytest.warns(DataWarning, match=r"missing data.*\('ALABAMA', 1970\).*no influence"):
        res = sar(DATA.assign(unemp=DATA["unemp"].mask(DATA.index == 0)), missing="drop").fit()
    assert_allclose(res.params, sar(DATA[1:]).fit().params)


def test_units_with_one_row_or_none_are_named():
    with pytest.warns(DataWarning, match="'state' has 1 singletons.*'OHIO'"):
        sar(DATA[(DATA["state"] != "OHIO") | (YEARS == 1970)])
    with pytest.warns(DataWarning, match="1 units of w have no row"):
        sar(DATA[DATA["state"] != "OHIO"])


WORDS = FORMS["ordered words"].astype({"year": str})
BAD = {
    "a repeated row": (pd.concat([DATA, DATA[20:21]]), {}, r"repeat.*\('ARIZONA', 1973\).*Drop"),
    "one period": (DATA[YEARS == 1980], {}, "one period only.*Leave out time="),
    "one period is left": (DATA, {"subset": YEARS == 1980}, "one period only"),
    "two periods": (DATA[YEARS < 1972], {"dynamic": True}, "at least three periods"),
    "a year is absent": (
        DATA[YEARS != 1975],
        {"dynamic": True},
        "gap in time between 1974 and 1976",
    ),
    "a date is absent": (FORMS["dates"][YEARS != 1975], {"dynamic": True}, "gap in time"),
    "a month is absent": (FORMS["months"][YEARS != 1975], {"dynamic": True}, "gap in time"),
    "a text is absent": (FORMS["months as text"][YEARS != 1975], {"dynamic": True}, "gap in time"),
    "a word is absent": (FORMS["ordered words"][YEARS != 1975], {"dynamic": True}, "gap in time"),
    "a row is absent": (DATA.drop(20), {"dynamic": True}, r"gaps in time.*\('ARIZONA', 1973\)"),
    "a start is missing": (
        DATA.assign(gsp=DATA["gsp"].mask(DATA.index == 17)),
        {"dynamic": True},
        r"gaps in time.*\('ARIZONA', 1970\)",
    ),
    "words": (WORDS, {"dynamic": True}, "may sort wrongly.*to_datetime"),
    "day first": (DATA.assign(year=MONTHS.strftime("01/%m/%Y")), {"dynamic": True}, "sort wrongly"),
    "mixed": (
        DATA.assign(year=YEARS.astype(object).mask(YEARS == 1975, "1975")),
        {},
        "several types",
    ),
    "no period": (
        DATA.assign(year=YEARS.mask(DATA.index == 3)),
        {},
        "time is missing in the rows 3",
    ),
    "no unit": (DATA.assign(state=DATA["state"].mask(DATA.index == 3)), {}, "ids is missing"),
    "a unit that W lacks": (DATA.replace("OHIO", "OHIOO"), {}, "lacks 1 units.*'OHIOO'.*'OHIO'"),
    "a bare W": (DATA, {"w": W.full()[0]}, "no ids of its own.*align='position'"),
    "a period that W lacks": (DATA, {"w": {1970: W}}, "lacks 1971"),
    "no time": (DATA, {"time": None}, "long data.*ids='state' and time='year'"),
    "neither": (DATA, {"time": None, "ids": None}, "long data.*ids='state' and time='year'"),
    "a W for all rows": (DATA, {"w": np.kron(W.full()[0], np.eye(17))}, "a row for each unit"),
    "swapped": (DATA, {"ids": "year", "time": "state"}, "Swap the two"),
    "a shift": (DATA, {"formula": OUTPUT + " + unemp.shift()"}, "one unit's values into another"),
    "no ids": (DATA, {"ids": None}, "needs ids="),
    "a wrong name": (DATA, {"time": "Year"}, "time='Year' is not a column"),
    "one name twice": (DATA, {"time": "state"}, "both name 'state'"),
    "effects alone": (DATA, {"time": None, "effects": "unit"}, "pass time="),
    "unknown effects": (DATA, {"effects": "twoways"}, "Use one of: 'both'"),
    "a unit's constant": (
        DATA.assign(letters=DATA["state"].str.len()),
        {"formula": OUTPUT + " + letters", "effects": "unit"},
        "swallow 'letters'.*constant over time.*effects='random'",
    ),
    "a trend": (DATA, {"formula": OUTPUT + " + year"}, "swallow 'year'"),
    "phi": (DATA.assign(phi=DATA["pc"]), {"formula": "gsp ~ phi", "effects": "random"}, "Rename"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_input_gets_its_cause_and_its_fix(name):
    data, options, message = BAD[name]
    with pytest.raises(InputError, match=message):
        sar(data, **options)


def test_text_of_unknown_order_serves_until_the_order_matters():
    model = sar(WORDS)
    assert_allclose(numbers(model), numbers(sar()), 1e-6)
    with pytest.raises(InputError, match="needs the periods' order"):
        model.fit(cov_type="driscoll-kraay")
    with pytest.raises(InputError, match="needs the periods' order"):
        model.fit().spec_test("serial")


def test_period_effects_and_one_complete_group_leave_rho_unidentified():
    panel = case("rook")._replace(w=sps.simulate.groups([49]))
    with pytest.raises(InputError, match="not identified.*period effects"):
        panel.model()


def test_options_that_do_not_fit_the_model():
    random = sar(effects="random")
    for call, message in [
        (lambda: random.fit("gmm"), "fitted by ML"),
        (lambda: random.fit(cov_type="robust"), "use cov_type='cluster' or 'nonrobust'"),
        (lambda: sps.SARMA.from_formula(OUTPUT, DATA, W, effects="random", **STATES), "MA errors"),
        (lambda: sar().fit("2sls", "hac", w_hac=W), "driscoll-kraay"),
        (lambda: sar(effects="none").fit("gmm", moments="all"), "panel"),
        (lambda: random.loglike(np.zeros(7)), "llf"),
    ]:
        with pytest.raises(NotApplicableError, match=message):
            call()
    with pytest.raises(InputError, match="for panels"), ignoring(DataWarning):
        sar(DATA[YEARS == 1970], time=None).fit(cov_type="driscoll-kraay")


@pytest.mark.parametrize(
    ("form", "coming"),
    [
        ("five-yearly", [9935, 9940]),
        ("dates", pd.to_datetime(["1987-01-01", "1988-01-01"])),
        ("months", pd.PeriodIndex(["2000-12", "2001-01"], freq="M")),
        ("ends of months", pd.to_datetime(["2000-12-31", "2001-01-31"])),
        ("business days", pd.to_datetime(["2020-01-24", "2020-01-27"])),
        ("ordered words", [1, 2]),
    ],
)
def test_forecasts_name_the_coming_periods(form, coming):
    assert list(sar(FORMS[form], dynamic=True).fit().forecast(2)["OHIO"].index) == list(coming)


def test_a_lagged_outcome_among_the_regressors_warns():
    data = DATA.assign(before=np.log(DATA["gsp"]).groupby(DATA["state"]).shift())
    with pytest.warns(BiasWarning, match="before is the last period's outcome.*dynamic='time'"):
        sar(data, formula=OUTPUT + " + before", missing="drop")
    sar(data, formula=OUTPUT + " + before", missing="drop", effects="time")


def test_a_single_treated_unit_warns():
    def treated(states):
        data = DATA.assign(law=1.0 * (DATA["state"].isin(states) & (YEARS > 1978)))
        return sar(data, formula=OUTPUT + " + law").fit()

    with pytest.warns(InferenceWarning, match="'law' comes from one or two units"):
        treated(["OHIO"])
    treated(W.id_order[:8])


@pytest.mark.parametrize("options", [{}, {"dynamic": True}])
def test_prediction_takes_the_whole_table_after_subset(options):
    with ignoring(BiasWarning):
        res = sar(subset=(YEARS > 1972) & (DATA["state"] != "OHIO"), **options).fit()
    assert res.predict(DATA).equals(res.predict(DATA.loc[res.resid.index]))
    assert_allclose(res.predict(DATA), res.predict())
