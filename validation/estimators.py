"""Bias and coverage of the estimators and of the impacts."""

import numpy as np
import pandas as pd

import spsmodels as sps
from spsmodels import simulate

from .engine import Cell, Replicate


def heteroskedastic(model: str) -> Replicate:
    """130 groups of 3 to 20. Each unit's error has a standard deviation in step with its degree."""
    w = simulate.groups(np.random.default_rng(0).integers(3, 21, 130))
    n, degrees, alive = w.shape[0], np.diff(w.indptr), []
    truth = pd.Series({"Intercept": 1, "x1": 0.5, "x2": -0.5, "rho": 0.4, "theta": 0.4})
    truth = truth if model == "SARMA" else truth.drop("theta")

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        data = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x1", "x2"])
        e = simulate.innovations(n, sd=degrees / degrees.mean(), rng=rng)
        mean = 1 + (data["x1"] - data["x2"]) / 2
        data["y"] = simulate.outcome(w, mean, e, rho=0.4, ma=truth.get("theta", 0))
        alive[:] = [getattr(sps, model).from_formula("y ~ x1 + x2", data, w)]
        found = {}
        for method in ("ml", "gmm"):
            res = alive[0].fit(method)
            for name, error in (res.params - truth).items():
                found[f"{name} {method} bias"] = error
                found[f"{name} {method} coverage"] = abs(error) < 1.96 * res.bse[name]
        return found

    return replicate


def impacts(by: str, method: str) -> Replicate:
    """SDM by ML on 5 nearest neighbours, n = 400. By variable, x enters squared as well."""
    n, square, alive = 400, 0.3 * (by == "variable"), []
    w = simulate.nearest_neighbours(n, 5, 0)
    x = np.random.default_rng(1).normal(1, 1, n)
    spread = np.linalg.inv(np.eye(n) - 0.5 * w.toarray())
    effect = spread @ (np.diag(1 + 2 * square * x) + 0.5 * w.toarray())
    truth = np.array([np.trace(effect), effect.sum() - np.trace(effect), effect.sum()]) / n
    formula = "y ~ x" + " + I(x**2)" * (by == "variable")

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        y = spread @ (1 + x + square * x**2 + 0.5 * (w @ x) + rng.normal(size=n))
        alive[:] = [sps.SDM.from_formula(formula, {"y": y, "x": x}, w, durbin="x").fit()]
        frame = alive[0].impacts(by, method, rng=rng).summary_frame().droplevel("variable")
        return dict((frame["ci_lower"] < truth) & (truth < frame["ci_upper"]))

    return replicate


def cells() -> dict[str, list[Cell]]:
    ways = [("column", "delta"), ("column", "simulation"), ("variable", "delta")]
    return {
        "gmm": [Cell(heteroskedastic, {"model": model}, 1000) for model in ("SAR", "SARMA")],
        "impacts": [Cell(impacts, {"by": by, "method": method}, 1000) for by, method in ways],
    }
