"""Impacts, predictions and forecasts of formulas with lags in time."""

import numpy as np
import pandas as pd
import pytest
from lag_cases import FULL, PRODUC, W, change, lag, model
from panel_cases import ignoring

import spsmodels as sps
from spsmodels.exceptions import BiasWarning, InferenceWarning, InputError, NotApplicableError


def with_lags(data):
    lags = {"x1": lag(data, "x"), "x2": lag(data, "x", 2)}
    return data.assign(**lags, d1=lags["x1"] - data["x"], d2=lags["x2"] - data["x"])


@pytest.fixture(scope="module")
def dynamic():
    with ignoring(BiasWarning):
        options = {"cls": sps.SDM, "dynamic": True}
        hand = model("y ~ x + x1 + x2", with_lags(FULL).query("year > 1970"), **options)
        return model("y ~ x + L(x, [1, 2])", **options).fit(), hand.fit()


@pytest.mark.parametrize("options", [{}, {"dynamic": True}])
def test_the_sum_is_the_impact_of_x_in_a_model_rewritten_around_it(options):
    # b0 x + b1 x1 + b2 x2 = (b0 + b1 + b2) x + b1 (x1 - x) + b2 (x2 - x)
    with ignoring(BiasWarning):
        res = model("y ~ x + L(x, [1, 2])", cls=sps.SDM, **options).fit()
        hand = model("y ~ x + d1 + d2", with_lags(FULL), sps.SDM, missing="drop", **options).fit()
    expected = hand.impacts(horizon="long")._estimates().xs("x", level=1, drop_level=False)
    for option in ({"sum_lags": True}, {"by": "variable"}):
        summed = res.impacts(horizon="long", **option)._estimates()
        pd.testing.assert_frame_equal(summed, expected, rtol=1e-5)


def test_sums_of_logs_factors_and_differences():
    res = model("y ~ L(np.log(pc), [0, 1]) + high + F(high) + L(D(x), [0, 1]) + L(unemp)").fit()
    each = res.impacts().total
    sums = {
        "np.log(pc)": each["L(np.log(pc), 0)"] + each["L(np.log(pc), 1)"],
        "high[T.True]": each["high[T.True]"] + each["F(high)[T.True]"],
        "D(x)": each["L(D(x), 0)"] + each["L(D(x), 1)"],
    }
    assert res.impacts(sum_lags=True).total.to_dict() == pytest.approx(
        sums | {"L(unemp)": each["L(unemp)"]}
    )
    rows = res.model._data.index
    pc = each["L(np.log(pc), 0)"] / FULL["pc"] + each["L(np.log(pc), 1)"] / lag(FULL, "pc")
    by_variable = res.impacts("variable").total
    assert by_variable["pc"] == pytest.approx(pc[rows].mean(), rel=0.05)
    assert by_variable["high[T.True]"] == pytest.approx(sums["high[T.True]"])
    assert by_variable["D(x)"] == pytest.approx(sums["D(x)"])
    assert f"{sums['D(x)']:.3f}" in str(sps.compare([res], impacts="total"))


def test_by_variable_is_the_change_in_the_prediction():
    res = model("y ~ np.log(emp) + L(np.log(emp)) + L(emp, 2):unemp").fit()
    up, down = (res.predict(FULL.assign(emp=FULL["emp"] + h)) for h in (1e-3, -1e-3))
    assert res.impacts("variable").total["emp"] == pytest.approx((up - down).mean() / 2e-3, 1e-6)


def test_the_path_delays_each_lag(dynamic):
    res, hand = dynamic
    each = hand.impacts().path(3)["estimate"]["total"].unstack(0)
    expected = each["x"] + each["x1"].shift(1, fill_value=0) + each["x2"].shift(2, fill_value=0)
    summed = res.impacts(sum_lags=True)
    np.testing.assert_allclose(summed.path(3)["estimate"]["total"], expected, rtol=1e-6)
    assert summed.total["x"] == pytest.approx(expected[0])


def test_forecasts_read_the_history(dynamic):
    res, hand = dynamic
    coming = with_lags(PRODUC).query("1979 <= year <= 1981")
    expected = hand.forecast(exog=coming)
    pd.testing.assert_series_equal(res.forecast(exog=coming[["state", "year", "x"]]), expected)
    held = PRODUC.assign(
        x=PRODUC["x"].where(PRODUC["year"] < 1979).groupby(PRODUC["state"]).ffill()
    )
    expected = hand.forecast(exog=with_lags(held).loc[coming.index])
    np.testing.assert_allclose(res.forecast(3), expected)


def test_a_change_carries_into_later_periods_and_the_future_reads_the_past():
    res = model("y ~ L(x, 2) + D(x)", effects="unit").fit()
    columns = lambda data: with_lags(data).assign(dx=change(data, "x"))  # noqa: E731
    hand = model("y ~ x2 + dx", columns(FULL).dropna(), effects="unit").fit()
    new = PRODUC.assign(x=PRODUC["x"] + (PRODUC["year"] == 1978) * (PRODUC["state"] == "OHIO"))
    rows = new.query("1978 <= year <= 1980").index
    pd.testing.assert_series_equal(res.predict(new.loc[rows]), hand.predict(columns(new).loc[rows]))
    pd.testing.assert_series_equal(res.predict(FULL, w=W), res.predict())
    with pytest.raises(InputError, match="No row can be predicted"):
        res.predict(new.query("year == 1983"))
    with pytest.raises(InputError, match="depends on the other rows"):
        model("y ~ L(x - x.mean())").fit().predict(FULL)


def test_a_lag_of_the_outcome_is_never_static_in_silence():
    res = model("y ~ x + L(y)", effects="none").fit()
    with pytest.warns(InferenceWarning, match=r"hold 'L\(y\)' fixed"):
        res.impacts()
    with pytest.raises(NotApplicableError, match="The long run would hold"):
        res.impacts(horizon="long")
    with ignoring(BiasWarning), pytest.raises(NotApplicableError, match="A forecast would hold"):
        model("y ~ x + L(y, 2)", dynamic=True).fit().forecast()
