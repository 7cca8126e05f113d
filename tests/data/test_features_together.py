"""Islands, slopes, event studies, calendars and tables, where two of them meet."""

import numpy as np
import pandas as pd
import pytest
from event_cases import WHOLE, model
from numpy.testing import assert_allclose

import spsmodels as sps
from spsmodels.exceptions import DataWarning, InputError, IslandWarning


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.DataWarning")
@pytest.mark.parametrize("kind", ["reset", "bierens", "kernel"])
def test_an_island_with_an_intercept_leaves_a_test_free_of_the_origin(kind):
    data = WHOLE.query("year > 1979 and state != 'NEW_HAMPSHIRE'")
    statistics = []
    for shift in (0, 100):
        moved = data.assign(y=data["y"] + shift, x=data["x"] + shift)
        with pytest.warns(IslandWarning, match="own intercept"):
            res = model("unemp", moved, "SLX").fit()
        test = res.spec_test(kind, reps=19, rng=0)
        statistics.append(test.details["joint"] if kind == "kernel" else test.statistic)
    assert_allclose(*statistics, rtol=1e-5)


def test_a_slope_on_float32_swallows_the_exact_variable():
    data = WHOLE.assign(exact=np.log(WHOLE["pc"]), rounded=np.log(WHOLE["pc"]).astype("float32"))
    with pytest.raises(InputError, match="swallow 'exact'"):
        model("exact | state[rounded]", data)
    rounded, exact = (model(f"unemp | state[{v}]", data).fit() for v in ("rounded", "exact"))
    assert_allclose(rounded.params, exact.params, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::spsmodels.exceptions.CollinearityWarning")
def test_a_reference_that_the_alphabet_chose_is_named():
    months = pd.period_range("2001-01", periods=8, freq="M").strftime("%b %Y")
    data = WHOLE.assign(month=months[WHOLE["year"] - 1976])
    with pytest.warns(DataWarning, match="'Apr 2001', only because that label sorts first"):
        model("C(month)*treated", data, time="month").fit().event_study()
    chosen = model("C(month, Treatment('Apr 2001'))*treated", data, time="month").fit()
    assert "sorts first" not in str(chosen.event_study())


@pytest.mark.parametrize("start", ["2016-12-04", "2018-12-02", "2019-12-01"])
def test_a_week_0_of_strftime_is_no_gap(start):
    weeks = pd.date_range(start, periods=8, freq="7D").strftime("%Y-W%W")
    data = WHOLE.assign(week=weeks[WHOLE["year"] - 1976])
    assert_allclose(model("L(x)", data, time="week").fit().params, model("L(x)").fit().params)


def test_an_event_study_shares_its_rows_and_labels_however_it_is_written():
    terms = {"i": "i(year, treated, ref=1979)", "C": "C(year, Treatment(1979)):treated"}
    fits = {name: model(term).fit() for name, term in terms.items()}
    table = sps.compare(fits, rename={"year": "Year"})
    assert_allclose(table.params["i"], table.params["C"])
    assert table.params.notna().all(axis=None)
    assert "Year = 1980 × treated" in str(table)


def test_uneven_periods_do_not_cost_a_wave_in_silence():
    data = WHOLE[WHOLE["year"].isin([1976, 1979, 1981])]
    with pytest.warns(DataWarning, match="unevenly spaced.*1979 to 1981.*1976 to 1979"):
        assert model("unemp", data, effects="difference").fit().nobs == 48
    waves = data["year"].rank(method="dense")
    assert model("unemp", data, effects="difference", time=waves).fit().nobs == 96
