"""The papers' results on real data, and prediction out of sample."""

from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import spsmodels as sps

TURNOUT = "pc_turnout ~ pc_college + pc_homeownership + pc_income"


def _kernel_rows(label: str, res: sps.SpatialResults, rho: float, printed: float) -> list[tuple]:
    def statistic(bandwidth: str) -> float:
        return res.spec_test(
            "kernel", bandwidth=bandwidth, inference="asymptotic", variant="published"
        ).statistic

    return [
        (f"{label}: rho", res.params["rho"], rho),
        (f"{label}: T, cross-validated", statistic("cv"), printed),
        (f"{label}: T, rule of thumb", statistic("rule"), np.nan),
    ]


def _growth(path: Path) -> sps.SpatialResults:
    data = pd.read_csv(path)
    lon, lat = np.radians(data[["lon", "lat"]].to_numpy().T)
    points = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    distance = np.arccos(np.clip(points @ points.T, -1, 1))
    np.fill_diagonal(distance, np.inf)
    formula = "np.log(gdp95) ~ np.log(saving) + np.log(labgwth + 0.05)"
    return sps.SDM.from_formula(formula, data, distance**-2.0, normalize="row").fit()


def published(growth: Path | None) -> pd.DataFrame:
    """``growth`` is Ertur and Koch's data, whose licence keeps it out of this repository."""
    data, w = sps.datasets.load_columbus()
    links = (w.full()[0] > 0) * 1.0
    for (i, j), value in {(4, 15): 1, (11, 17): 1, (24, 29): 1, (8, 24): 0, (25, 28): 0}.items():
        links[i, j] = links[j, i] = value  # The neighbours of Anselin (1988).
    res = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, links, normalize="row").fit()
    scores = res.spec_test("score").details["table"]["statistic"]
    davies = res.spec_test("davies", variant="published")
    rows = [
        ("Kao 3.1, Columbus: RS", scores["error"], 5.72),
        ("Kao 3.1, Columbus: RS*", scores["adjusted error"], 0.08),
        ("Kao 3.1, Columbus: Davies statistic", davies.statistic, 3.76),
        ("Kao 3.1, Columbus: Davies p-value", davies.pvalue, 0.197),
    ]
    data, w = sps.datasets.load_elect80()
    logged = "pc_turnout ~ np.log(pc_college) + np.log(pc_homeownership) + np.log(pc_income)"
    for label, formula, *printed in (
        ("logs", logged, 0.553, 21.45),
        ("levels", TURNOUT, 0.529, 28.17),
    ):
        res = sps.SAR.from_formula(formula, data, w).fit()
        rows += _kernel_rows(f"Su and Qu 4, {label}", res, *printed)
    if growth is not None:
        rows += _kernel_rows("Su and Qu 5, growth", _growth(growth), 0.742, -0.672)
    return pd.DataFrame(rows, columns=["result", "ours", "printed"])


def held_out() -> pd.DataFrame:
    """Root mean squared errors on elect80, with each tenth of the counties held out in turn."""
    data, w = sps.datasets.load_elect80()
    fold = np.random.default_rng(0).permutation(len(data)) % 10
    errors: dict[str, list[pd.Series]] = {}
    for hidden in (fold == k for k in range(10)):
        known = data.assign(pc_turnout=data["pc_turnout"].mask(hidden))
        found = {"OLS": smf.ols(TURNOUT, known).fit().predict(data)}
        for name in ("SAR", "SDM"):
            res = getattr(sps, name).from_formula(TURNOUT, known, w, missing="drop").fit()
            found[f"{name}, reduced form"] = res.predict(known)
            found[f"{name}, best predictor"] = res.predict(known, conditional=True)
        for name, values in found.items():
            errors.setdefault(name, []).append((values - data["pc_turnout"])[hidden])
    rows = [(name, np.sqrt((pd.concat(parts) ** 2).mean())) for name, parts in errors.items()]
    return pd.DataFrame(rows, columns=["predictor", "RMSE"])
