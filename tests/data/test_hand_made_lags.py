"""The warning on regressors that are made from the neighbours' outcomes."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lag_spatial  # noqa: F401
from scipy import sparse

import spsmodels as sps
from spsmodels import simulate
from spsmodels.exceptions import BiasWarning, SpatialWarning

MADE_FROM_WY = {
    "square": lambda w, y: (w @ y) ** 2,
    "stored square": lambda w, y: ((w @ y) ** 2).astype(np.float32),
    "log": lambda w, y: np.log(w @ y),
    "kink": lambda w, y: np.maximum(w @ y - np.median(w @ y), 0),
    "threshold": lambda w, y: 1.0 * (w @ y > np.median(w @ y)),
    "lagged square": lambda w, y: w @ (y - y.mean()) ** 2,
    "lagged root": lambda w, y: w @ np.sqrt(y),
    "share above": lambda w, y: w @ (y > np.median(y)),
}


@cache
def _boston():
    data, w = sps.datasets.load_boston()
    return data.assign(y=data["CMEDV"]), w, sparse.csr_array(w.sparse)


def _warning(formula, data, w, model=sps.SAR, **options):
    """The text of the warning, or "" if there is none."""
    with warnings.catch_warnings(action="ignore", category=SpatialWarning):
        notes = model.from_formula(formula, data, w, eval_env=1, **options)._labels.notes
    return "".join(note.text for note in notes if "so it is endogenous" in note.text)


@pytest.mark.parametrize("name", MADE_FROM_WY)
def test_a_column_made_from_wy_is_named(name):
    data, w, matrix = _boston()
    data = data.assign(z=MADE_FROM_WY[name](matrix, data["y"].to_numpy()))
    for outcome in ("y", "np.log(y)")[: 1 + (name != "lagged square")]:
        text = _warning(f"{outcome} ~ RM + z + CHAS", data, w)
        assert text.startswith("'z' is made from") and "lag_curve=" in text


@pytest.mark.parametrize(
    "term", ["I((other @ y) ** 2)", "RM:lag_spatial(w, y)", "bs(other.dot(np.log(y)), df=4)"]
)
def test_an_expression_is_known_by_its_code(term):
    data, w, matrix = _boston()
    other = matrix.T  # noqa: F841
    assert "lag_curve=" in _warning(f"y ~ RM + {term}", data, w)


def test_wy_itself_points_to_sar_and_stays_in_the_summary():
    data, w, matrix = _boston()
    data = data.assign(z=matrix @ data["y"])
    with pytest.warns(BiasWarning, match="'z' is the spatial lag of the outcome.*fit SAR"):
        model = sps.SLX.from_formula("y ~ RM + z", data, w, durbin="RM")
    assert "spatial lag of the outcome" in " ".join(str(model.fit().summary()).split())


def test_an_instrumented_term_is_legitimate():
    data, w, matrix = _boston()
    data = data.assign(z=(matrix @ data["y"]) ** 2, h=(matrix @ data["RM"]) ** 2)
    assert not _warning("y ~ RM + z", data, w, endogenous="z", instruments="h")


@pytest.mark.parametrize("effects", ["both", "difference"])
def test_in_a_panel_only_this_periods_wy_counts(effects):
    data, w = sps.datasets.load_produc()
    wide = np.log(data.pivot(index="state", columns="year", values="gsp")).loc[w.id_order]
    lags = pd.DataFrame(w.sparse @ wide, wide.index, wide.columns).stack()
    data = data.join(lags.rename("lag"), on=["state", "year"]).eval("z = lag ** 2")
    options = {"ids": "state", "time": "year", "effects": effects}
    assert _warning("np.log(gsp) ~ unemp + z", data, w, **options)
    assert not _warning("np.log(gsp) ~ unemp + L(z)", data, w, **options)


def test_a_function_of_a_discrete_wy_is_found():
    w = simulate.lattice(15)
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": 1.0 * (rng.random(225) < 0.5), "x": rng.integers(0, 2, 225)})
    assert not _warning("y ~ x", data, w)
    assert _warning("y ~ x + z", data.assign(z=(w @ data["y"]) ** 2), w)


def test_real_regressors_raise_no_alarm():
    data, w, _ = _boston()
    columns = data.select_dtypes("number").columns.drop(["y", "CMEDV", "MEDV"], errors="ignore")
    assert not _warning("y ~ " + " + ".join(columns), data, w)


@pytest.mark.parametrize("links", ["within groups", "between groups", "lattice", "islands"])
def test_a_dummy_that_splits_wy_by_its_effect_raises_no_alarm(links):
    rng = np.random.default_rng(0)
    group = np.arange(256) // 64
    matrices = {
        "within groups": (group[:, None] == group) - np.eye(256),
        "between groups": 1.0 * (np.abs(group[:, None] - group) == 1),
        "lattice": simulate.lattice(16).toarray(),
        "islands": simulate.lattice(16).toarray() * (group < 3)[:, None],
    }
    data = pd.DataFrame({"d": 1.0 * (group == 3), "x": rng.normal(size=256)})
    data["y"] = 50 + 30 * data["d"] + data["x"] + rng.normal(size=256)
    assert not _warning("y ~ x + d", data, matrices[links], normalize="row")


def test_dummies_for_areas_raise_no_alarm(boston):
    """Some towns fill a band of Wy, since the outcome is smooth."""
    res = sps.SLX.from_formula("NOX ~ RM + C(TOWN)", *boston, durbin=False).fit()
    assert "endogenous" not in str(res.summary())
