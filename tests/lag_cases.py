"""Real panels with shuffled rows and gaps, and their lags made by hand."""

import numpy as np
import pandas as pd
from panel_cases import STATES

import spsmodels as sps

PRODUC, W = sps.datasets.load_produc()
PRODUC = PRODUC.assign(
    y=np.log(PRODUC["gsp"]),
    x=np.log(PRODUC["emp"]),
    high=PRODUC["unemp"] > 6,
    band=np.array(["a", "b", "c"])[np.digitize(PRODUC["unemp"], [5, 7])],
    code=np.digitize(PRODUC["unemp"], [5, 7]),
)
FULL = PRODUC[PRODUC["year"] < 1979].sample(frac=1, random_state=0)
NO_1974 = FULL[FULL["year"] != 1974]


def lag(data, values, k=1):
    """The values of the same state k years before, looked up by state and year."""
    values = data[values] if isinstance(values, str) else values
    known = values.set_axis(pd.MultiIndex.from_arrays([data["state"], data["year"]]))
    wanted = pd.MultiIndex.from_arrays([data["state"], data["year"] - k])
    return known.reindex(wanted).set_axis(data.index)


def change(data, values, k=1):
    values = data[values] if isinstance(values, str) else values
    return values - lag(data, values, k)


def model(formula, data=FULL, cls=sps.SAR, w=W, **options):
    return cls.from_formula(formula, data, w, eval_env=1, **STATES, **options)


def assert_same_arrays(ours, by_hand):
    """Models with equal rows, y, X and instruments have equal fits by every method."""
    assert ours._data.index.equals(by_hand._data.index)
    a, b = ours._data.problem, by_hand._data.problem
    assert a.endogenous == b.endogenous
    np.testing.assert_allclose(a.y, b.y, atol=1e-12)
    np.testing.assert_allclose(a.exog, b.exog, atol=1e-12)
    np.testing.assert_allclose([*a.instruments.values()], [*b.instruments.values()], atol=1e-12)


def assert_same_fit(ours, by_hand):
    np.testing.assert_allclose(ours.params, by_hand.params, rtol=1e-7)
    np.testing.assert_allclose(ours.bse, by_hand.bse, rtol=1e-7)
