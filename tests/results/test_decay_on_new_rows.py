"""A decay follows the coordinates of the new data, whatever their labels say."""

import numpy as np
import pytest
from decay_cases import PLANAR, K, N, dense_w, sample

import spsmodels as sps
from spsmodels.exceptions import InputError

pytestmark = pytest.mark.filterwarnings("ignore::spsmodels.exceptions.SpatialWarning")
DATA = sample(sps.SAR)


@pytest.fixture(scope="module")
def res():
    return sps.SAR.from_formula("y ~ x", DATA, sps.Decay(k=K), **PLANAR).fit()


def dense_prediction(params, data):
    w = dense_w(params["decay"], points=data[["X", "Y"]].to_numpy())
    mean = params["Intercept"] + params["x"] * data["x"].to_numpy()
    return np.linalg.solve(np.eye(len(data)) - params["rho"] * w, mean)


@pytest.mark.parametrize(
    "new",
    [
        DATA[::-1],
        DATA[::-1].reset_index(drop=True),
        DATA[::-1].set_axis([f"r{j}" for j in range(N)]),
        DATA.assign(X=DATA["X"].to_numpy()[::-1], Y=DATA["Y"].to_numpy()[::-1]),
    ],
    ids=["sorted", "renumbered", "renamed", "moved"],
)
def test_rows_lie_at_their_own_coordinates(res, new):
    np.testing.assert_allclose(res.predict(new), dense_prediction(res.params, new), atol=1e-7)


def test_units_of_a_panel_that_swap_places():
    data = sample(sps.SAR, periods=2)
    options = PLANAR | {"ids": "unit", "time": "year"}
    fit = sps.SAR.from_formula("y ~ x", data, sps.Decay(k=K), **options).fit()
    new = data.assign(X=data["X"].to_numpy()[::-1], Y=data["Y"].to_numpy()[::-1])
    np.testing.assert_allclose(fit.predict(new), fit.predict(new, sps.Decay(k=K)))
    assert not np.allclose(fit.predict(new), fit.predict())


def test_a_fixed_decay_refuses_rows_that_moved():
    fit = sps.SAR.from_formula("y ~ x", DATA, sps.Decay(k=K, decay=0.5), **PLANAR).fit()
    with pytest.raises(InputError, match="lie elsewhere"):
        fit.predict(DATA[::-1].reset_index(drop=True))


def test_rows_without_coordinates_are_left_out_again():
    data = DATA.assign(X=DATA["X"].mask(DATA.index == 3))
    fit = sps.SAR.from_formula("y ~ x", data, sps.Decay(k=K), missing="drop", **PLANAR).fit()
    expected = dense_prediction(fit.params, data.dropna())
    np.testing.assert_allclose(fit.predict(data).dropna(), expected, atol=1e-7)


def test_a_cutoff_may_be_a_whole_number():
    whole, real = (
        sps.SAR.from_formula("y ~ x", DATA, sps.Decay(cutoff=c, decay=1), **PLANAR).fit()
        for c in (3, 3.0)
    )
    np.testing.assert_allclose(whole.params, real.params)


def test_summary2_prints_no_nan_for_the_decay(res):
    table = res.summary2()
    for text in (str(table), table.as_html(), table.as_latex()):
        assert "nan" not in text
    assert table.tables[1]["z"].dtype == float
