"""Small samples with a curved lag, and its estimator in literal dense formulas."""

from functools import cache

import numpy as np
import pandas as pd
from numpy.linalg import pinv

import spsmodels as sps

N = 150


@cache
def weights(kind="nearest"):
    """Asymmetric. "binary" is also unstandardised, and has two islands."""
    w = sps.simulate.nearest_neighbours(N, 3, rng=0).toarray()
    if kind == "binary":
        w = 0.3 * (w > 0) * (np.arange(N) > 1)[:, None]
    return w


def iterate(f, w, inputs):
    y = inputs
    for _ in range(150):
        y = f(w @ y) + inputs
    return y


@cache
def sample(kind="nearest", periods=1):
    rng, rows = np.random.default_rng(1), np.arange(N * periods)
    x, q, e, v = rng.normal(size=(4, len(rows)))
    data = pd.DataFrame({"x": 3 * x, "q": q, "z": 2 * q + v + e / 2, "unit": rows % N})
    w = np.kron(np.eye(periods), weights(kind))
    inputs = (data["x"] + data["z"] + e / 2).to_numpy()
    y = iterate(lambda lag: 0.3 * lag + 0.2 * np.hypot(lag, 2), w, inputs)
    place = rng.random((2, N))[:, rows % N]
    others = {"year": rows // N, "zone": rows % 15, "size": 1 + rows % 3}
    return data.assign(y=y, east=place[0], north=place[1], **others)


def model(kind="nearest", curve="spline", cls=sps.SAR, periods=1, data=None, **options):
    options |= {"ids": "unit", "time": "year"} if periods > 1 else {}
    data = sample(kind, periods) if data is None else data
    return cls.from_formula("y ~ x + z", data, weights(kind), lag_curve=curve, **options)


def basis(curve, lag, centiles=(5, 35, 65, 95)):
    """Truncated powers for the spline (Hastie, Tibshirani and Friedman 2009, 5.4)."""
    if curve == "quadratic":

        def parabola(v):
            inside = np.clip(v, lag.min(), lag.max())
            return np.column_stack([v, inside * (2 * v - inside)])

        return parabola
    if curve == "piecewise":
        deciles = np.percentile(lag, range(10, 100, 10))
        return lambda v: np.column_stack([v, np.maximum(v[:, None] - deciles, 0)])
    knots = np.percentile(lag, centiles)

    def spline(v):
        cubes = np.maximum(v[:, None] - knots, 0) ** 3
        d = (cubes[:, :-1] - cubes[:, [-1]]) / (knots[-1] - knots[:-1])
        return np.column_stack([v, d[:, :-1] - d[:, [-1]]])

    return spline


class Literal:
    """2SLS with dummies. The parameters run: the terms of the curve, X, then the dummies."""

    def __init__(self, data, w, curve="spline", dummies=None, durbin=False, size=1, **options):
        y, x = data["y"].to_numpy(), data[["x", "z"]].to_numpy()
        self.w, self.lag = w, w @ y
        self.terms = basis(curve, self.lag[w.any(axis=1)], options.get("centiles", (5, 35, 65, 95)))
        dummies = np.ones((len(y), 1)) if dummies is None else dummies
        self.exog = np.hstack([x, *[w @ x] * durbin, dummies])
        source = data[options.get("exogenous", ["x", "z"])].to_numpy()
        lags = [np.linalg.matrix_power(w, p) @ source for p in range(3 + durbin)]
        root = np.sqrt(np.ones(len(y)) * np.asarray(size))[:, None]
        h = np.hstack([*lags, dummies])
        fitted = h @ pinv(root * h) @ (root[:, 0] * self.lag)
        h = root * np.hstack([h, self.terms(fitted)[:, 1:]])
        z = root * np.hstack([self.terms(self.lag), self.exog])
        self.influence = pinv(h @ pinv(h) @ z, 1e-11)
        self.params = self.influence @ (root[:, 0] * y)
        self.resid = root[:, 0] * y - z @ self.params
        self.cov = (self.influence * self.resid**2) @ self.influence.T
        self.p = z.shape[1] - self.exog.shape[1]

    def slope_terms(self, v):
        return (self.terms(v + 1e-5) - self.terms(v - 1e-5)) / 2e-5

    def slopes(self, v):
        terms = self.slope_terms(v)
        variances = np.diag(terms @ self.cov[: self.p, : self.p] @ terms.T)
        return terms @ self.params[: self.p], np.sqrt(variances)

    def std_errors(self, function, count):
        """The delta method, for a function of the first ``count`` parameters."""
        steps = 1e-5 * np.eye(len(self.params))[:count]
        changes = [function(self.params + h) - function(self.params - h) for h in steps]
        gradient = np.transpose(changes) / 2e-5
        return np.sqrt(np.diag(gradient @ self.cov[:count, :count] @ gradient.T))
