"""Terms that follow the rows are refused, unless they give what the calendar would."""

import numpy as np
import pytest
from lag_cases import FULL, W, assert_same_arrays, lag, model

from spsmodels.exceptions import InputError

SORTED = FULL.sort_values(["state", "year"]).reset_index(drop=True)
GAP = SORTED[SORTED["year"] != 1974]
GROUPED = "x.groupby(state).shift()"


def previous(values):
    return np.append(np.nan, values[:-1])


@pytest.mark.parametrize(
    ("term", "data"),
    [
        (GROUPED, SORTED[::-1]),
        (GROUPED, GAP),
        ("x.groupby(state).shift(-1)", GAP),
        ("x.groupby(state).cumsum()", FULL),
        ("x.groupby(state).diff().shift()", SORTED),
        ("x.groupby(year).shift()", SORTED),
        ("x.ewm(span=5).mean()", SORTED),
        ("x.rolling(3, center=True).mean()", SORTED),
        ("np.roll(x, 1)", SORTED),
        ("np.cumsum(x)", SORTED),
        ("np.diff(x)", SORTED),
        ("previous(x)", SORTED),
        ("L(previous(x))", SORTED),
        ("SORTED.x.shift()", SORTED),
    ],
)
def test_refused(term, data):
    with pytest.raises(InputError, match=r"L\(x\) for a lag") as error:
        model(f"y ~ {term}", data, missing="drop")
    assert term.removeprefix("L(")[:9] in str(error.value)


@pytest.mark.parametrize(
    ("term", "data"),
    [
        (GROUPED, SORTED),
        (GROUPED, SORTED.sort_values("year")),
        ("x.shift().where(state == state.shift())", SORTED),
        (f"{GROUPED}.where(year.groupby(state).diff() == 1)", GAP),
    ],
)
def test_a_shift_that_is_right_still_works(term, data):
    by_hand = model("y ~ x1", data.assign(x1=lag(data, "x")), missing="drop")
    assert_same_arrays(model(f"y ~ {term}", data, missing="drop"), by_hand)


def test_other_rows_may_count_if_their_order_does_not():
    first = GAP.groupby("state")["x"].transform("first")
    ours = model("y ~ I(x - x.mean()) + x.groupby(state).transform('first'):year", GAP)
    np.testing.assert_allclose(ours.exog[:, 1], first * GAP["year"])


@pytest.mark.parametrize(
    "term",
    ["x.groupby(state).cumsum()", "x.round(1).rank(method='first')", "np.divide(x, x.iloc[0])"],
)
def test_running_totals_ranks_and_a_base_row_are_no_lags(term):
    column = eval(term, {"np": np}, dict(GAP.items()))
    np.testing.assert_allclose(model(f"y ~ {term}", GAP).exog[:, 0], column)


def test_a_matrix_over_the_rows_still_works():
    big = np.kron(W.full()[0], np.eye(9))
    np.testing.assert_allclose(model("y ~ np.dot(big, x)", SORTED).exog[:, 0], big @ SORTED["x"])
