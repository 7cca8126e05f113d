"""Panels that many tests share, each with its dense nT x nT matrices."""

import warnings
from contextlib import contextmanager
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd
from cases import radius, weights

import spsmodels as sps

OUTPUT = "np.log(gsp) ~ np.log(pcap) + np.log(pc) + np.log(emp) + unemp"
STATES = {"ids": "state", "time": "year"}
LAYOUTS = ["rook", "asymmetric", "unstandardised", "islands", "unbalanced", "changing"]


class Case(NamedTuple):
    """``big`` is the W of all the rows, which are shuffled."""

    data: pd.DataFrame
    w: object
    big: np.ndarray

    def model(self, cls=sps.SAR, formula="y ~ x1 + x2", **options):
        return cls.from_formula(formula, self.data, self.w, ids="unit", time="year", **options)

    def dummies(self, effects):
        names = {"both": ["unit", "year"], "unit": ["unit"], "time": ["year"], "none": []}[effects]
        parts = [pd.get_dummies(self.data[name]).to_numpy(float) for name in names]
        return np.hstack([np.empty((len(self.data), 0)), *parts])

    @property
    def x(self):
        return self.data[["x1", "x2"]].to_numpy()

    @property
    def y(self):
        return self.data["y"].to_numpy()


def off(columns):
    """The projection off these columns."""
    return np.eye(len(columns)) - columns @ np.linalg.pinv(columns, 1e-10)


def stacked(data, by_year, standardise=False):
    unit, year = data["unit"].to_numpy(), data["year"].to_numpy()
    big = np.array([by_year[t][i, unit] * (year == t) for i, t in zip(unit, year, strict=True)])
    return big / np.maximum(big.sum(axis=1, keepdims=True), 1e-300) if standardise else big


@cache
def case(layout, periods=5, ar=0.0, tau=0.0):
    """49 units. ``v`` is endogenous in ``yv``, with the instruments ``z1`` and ``z2``."""
    rng, years = np.random.default_rng(3), range(2001, 2001 + periods)
    w = weights({"unbalanced": "asymmetric", "changing": "rook"}.get(layout, layout), 7)
    by_year = dict.fromkeys(years, w)
    if layout == "changing":
        w = by_year = {t: weights(["rook", "asymmetric"][t % 2], 7) for t in years}
    data = pd.DataFrame([(i, t) for t in years for i in range(49)], columns=["unit", "year"])
    if layout == "unbalanced":
        late, early = (data["unit"] % 7 == 1, data["unit"] % 9 == 4)
        data = data[~(late & (data["year"] < 2003) | early & (data["year"] == years[-1]))]
    data = data.sample(frac=1, random_state=0).reset_index(drop=True)
    big, n = stacked(data, by_year, layout == "unbalanced"), len(data)
    data[["x1", "x2", "z1", "z2"]] = rng.normal(size=(n, 4))
    data["size"] = rng.uniform(0.5, 2, n)
    unit, period = data["unit"].to_numpy(), data["year"].to_numpy() - 2001
    e = rng.normal(size=n) * rng.uniform(0.6, 1.2, 49)[unit]
    mean = 2 * data["x1"] - data["x2"] + rng.normal(size=49)[unit] + 0.2 * period
    scaled, one = big / radius(big), np.eye(n)
    earlier = (unit[:, None] == unit) & (period[:, None] == period + 1)
    spread = np.linalg.inv(one - 0.4 * scaled - tau * earlier)
    data["y"] = spread @ (mean + np.linalg.solve(one - ar * scaled, e))
    data["v"] = data["z1"] + data["z2"] + e + 0.5 * rng.normal(size=n)
    data["yv"] = data["y"] + spread @ data["v"]
    return Case(data, w, big)


@contextmanager
def ignoring(*categories):
    with warnings.catch_warnings():
        for category in categories:
            warnings.simplefilter("ignore", category)
        yield
