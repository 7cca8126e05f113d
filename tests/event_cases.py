"""Produc with treatments laid over it, for event studies and differences in differences."""

import numpy as np
import pandas as pd

import spsmodels as sps

DATA, W = sps.datasets.load_produc()
NEVER = -1000


def _with_treatments(data):
    data = data[data["year"].between(1976, 1983)]
    number = pd.factorize(data["state"], sort=True)[0]
    start = 1978 + number % 4
    return data.assign(
        y=np.log(data["gsp"]),
        x=np.log(data["emp"]),
        treated=1 * (number % 3 == 0),
        chosen=number % 3 == 0,
        after=data["year"] >= 1980,
        everyone=data["year"] - start,
        event=np.where(number % 3 == 1, NEVER, data["year"] - start),
    )


WHOLE = _with_treatments(DATA)
# Shuffled, with one row in twenty absent.
GAPS = WHOLE.sample(frac=0.95, random_state=0)


def model(terms, data=WHOLE, kind="SAR", w=W, **options):
    options = {"ids": "state", "time": "year"} | options
    return getattr(sps, kind).from_formula(f"y ~ x + {terms}", data, w, **options)


def by_hand(data, column, omitted, times=1):
    """The data with a dummy for each other level of the column, and the dummies' terms."""
    levels = [level for level in sorted(set(data[column])) if level not in omitted]
    dummies = {f"d{j}": 1.0 * (data[column] == level) * times for j, level in enumerate(levels)}
    return " + ".join(dummies), data.assign(**dummies)
