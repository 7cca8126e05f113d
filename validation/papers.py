"""The papers' own Monte Carlo designs, run with ``variant="published"``.

Each replication returns p-values. ``printed`` holds the papers' rejection rates at the 5% level.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

import spsmodels as sps
from spsmodels import simulate

from .engine import Cell, Replicate

PUBLISHED: dict[str, Any] = {"variant": "published", "progress": False}


def _by_norm(w: np.ndarray) -> sparse.csr_array:
    np.fill_diagonal(w, 0)
    return sparse.csr_array(w / np.linalg.norm(w, 2))


def _exponential(n: int, rng: np.random.Generator) -> sparse.csr_array:
    place = rng.uniform(0, n, n)
    distance = np.abs(place[:, None] - place)
    return _by_norm(np.exp(-distance) * (distance < np.log(n)))


def _random_links(n: int, share: float, rng: np.random.Generator) -> sparse.csr_array:
    upper = np.triu(rng.random((n, n)) < share, 1)
    return _by_norm((upper | upper.T).astype(float))


def _degrees(w: sparse.csr_array) -> np.ndarray:
    counts = np.diff(w.indptr)
    return counts / counts.mean()


def lee(table: int, case: str, n: int, draw: int = 0, square: float = 0.25) -> Replicate:
    """Lee, Phillips and Rossi, Section 5, with heteroskedasticity (a).

    ``draw`` picks another random W, and ``square`` is the coefficient in their (5.3).
    """
    fixed = np.random.default_rng(draw or n)
    w = truth = _exponential(n, fixed)
    if case in ("W2", "ii"):
        truth = _random_links(n, 0.1, fixed)
        w = truth if case == "W2" else w
    elif case == "i":
        truth = _exponential(n, fixed)
    sd, alive = _degrees(w), []
    gamma = {"SD": [0.5, 1], "SLX": [1.2, 1]}.get(case, [0, 0])

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = np.column_stack([np.ones(n), rng.uniform(0, 4, (n, 2))])
        mean = x @ [0.7, 2, -1] + w @ x[:, 1:] @ gamma + (table == 3) * square * x[:, 1] ** 2
        y = simulate.outcome(truth, mean, sd * rng.normal(size=n), rho=0.4 * (case != "SLX"))
        alive[:] = [sps.SAR(y, x, w).fit("2sls", w_lags=1), sps.SAR(y, x, truth)]
        test = alive[0].spec_test("bierens", **PUBLISHED)
        return {"T": test.pvalue, "M1": test.details["m1_pvalue"], "M2": test.details["m2_pvalue"]}

    return replicate


def kao(table: str, rho: float, ar: float, ma: float) -> Replicate:
    """Kao, Sections 2.4 and 3.7. Her lambda is minus our theta; she does not print her X."""
    w, alive = simulate.lattice(7), []
    fixed = np.random.default_rng(49)
    x = None if table == "2.2" else np.column_stack([np.ones(49), fixed.uniform(0, 10, (49, 2))])

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        mean = 0.0 if x is None else x.sum(axis=1)
        y = simulate.outcome(w, mean, rng.normal(size=49), rho=rho, ar=ar, ma=ma)
        alive[:] = [res := sps.SAR(y, x, w).fit()]
        found = {
            "Davies": res.spec_test("davies", adjusted=x is not None, **PUBLISHED).pvalue,
            "RS": res.spec_test("score", adjusted=False, **PUBLISHED).pvalue,
        }
        return found if x is None else found | {"RS*": res.spec_test("score", **PUBLISHED).pvalue}

    return replicate


def liu(table: str, term: str, value: float) -> Replicate:
    """Liu and Prucha, Section 4.1. ``term`` is the one parameter of their (24) that is not 0."""
    n, fixed = 500, np.random.default_rng(500)
    gender, income, x = fixed.integers(0, 2, n), fixed.integers(1, 11, n), fixed.uniform(0, 5, n)
    together = (np.arange(n)[:, None] // 10 == np.arange(n) // 10) & ~np.eye(n, dtype=bool)
    raw = [together * (gender[:, None] == gender), together / (1 + abs(income[:, None] - income))]
    w = [sparse.csr_array(matrix / matrix.sum(axis=1).max()) for matrix in raw]
    endogenous, own = table in ("5", "6"), w[term.endswith("2")]
    options = {"target": "error" if table in ("1", "5") else "outcome", "robust": endogenous}
    alive = []

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        z, v = x, np.sqrt(2) * rng.normal(size=n)
        if endogenous:
            v, e = (
                np.sqrt(1 + (2 * gender - 1) / 2)
                * rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n).T
            )
            z = x + e
        mean = z + term.startswith("gamma") * value * (own @ z)
        y = simulate.outcome(
            own, mean, v, rho=value * term.startswith("lambda"), ar=value * term.startswith("rho")
        )
        extra = {"endogenous": "x1", "instruments": x} if endogenous else {}
        alive[:] = [
            res := sps.SLX(y, z, w[0], durbin=False, **extra).fit("2sls"),
            sps.SAR(y, z, w[1]),
        ]
        test = res.spec_test("moran", w=w, **options, **PUBLISHED)
        found = {"W1": test.details["each"]["pvalue"].iloc[0], "both": test.pvalue}
        if not endogenous:
            found["small"] = res.spec_test("moran", w=w, small_sample=True, **options).pvalue
        return found | {"Bonferroni": test.details["bonferroni"]}

    return replicate


def _one_sided_lattice(side: int) -> sparse.csr_array:
    links = sparse.csr_array(sparse.tril(simulate.lattice(side)))
    links.data[:] = 1
    return links


def _gupta_x(n: int, rng: np.random.Generator) -> np.ndarray:
    return np.column_stack([np.ones(n), rng.uniform(-2, 2, n), rng.uniform(-2.5, 2.5, n)])


def gupta_size(w: str, n: int) -> Replicate:
    """Gupta, Lee and Rossi, Table 1, with heteroskedasticity (a)."""
    fixed, alive = np.random.default_rng(n), []
    matrix = {
        "exponential": lambda: _exponential(n, fixed),
        "circulant": lambda: _by_norm(np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)),
        "random": lambda: _random_links(n, 2 * n**-0.8, fixed),
        "lattice": lambda: _by_norm(_one_sided_lattice(round(n**0.5)).toarray()),
    }[w]()

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = _gupta_x(n, rng)
        y = simulate.outcome(
            matrix, x @ [0.5, -2, 1], _degrees(matrix) * rng.normal(size=n), rho=0.4
        )
        alive[:] = [sps.SAR(y, x, matrix).fit("2sls")]
        test = alive[0].spec_test("reset", **PUBLISHED)
        return {"chi2": test.pvalue, "normal": test.details["normal_pvalue"]}

    return replicate


def gupta_power(link: str, side: int, variant: str = "published") -> Replicate:
    """Gupta, Lee and Rossi, Table 3, with heteroskedasticity (a)."""
    n, w, alive = side * side, _one_sided_lattice(side), []
    function = np.arctan if link == "arctan" else lambda total: np.log(1 + total**2 / 4)

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = _gupta_x(n, rng)
        y = shocks = x @ [0.5, -2, 1] + _degrees(w) * rng.normal(size=n)
        for _ in range(2 * side):  # Each pass settles one more diagonal of the lattice.
            y = function(w @ y) + shocks
        alive[:] = [sps.SAR(y, x, w / 2).fit("2sls")]
        test = alive[0].spec_test("reset", variant=variant, reps=199, rng=rng, progress=False)
        return {"chi2": test.pvalue, "normal": test.details["normal_pvalue"]}

    return replicate


def su(dgp: str, n: int, bandwidth: str = "cv") -> Replicate:
    """Su and Qu, Section 5, with rook weights and homoskedastic errors."""
    w, alive = simulate.lattice(5, n // 5), []
    formula = "y ~ x1" + " + x2" * (dgp in ("2", "5", "6", "m2", "m5", "m6"))
    formula += " + C(d1) + C(d2)" * dgp.startswith("m")

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x1, x2 = rng.uniform(-0.25, 0.25, (48, n)).sum(axis=0), rng.uniform(-2, 2, n)
        d1, d2 = rng.integers(0, 2, (2, n))
        extra = {
            "3": x1**2 / 2,
            "4": np.exp(x1) / 2,
            "5": x1**2 / 2,
            "6": np.exp(x2) / 2,
            "m3": x1**2,
            "m4": d1 * x1 + d2 * x1**2,
            "m6": d1 * np.cos(np.pi * x1) + d2 * np.sin(np.pi * x2),
        }.get(dgp, 0)
        mean = 1 + x1 + x2 * ("x2" in formula) + (d1 + d2) * ("d1" in formula) + extra
        y = simulate.outcome(w, mean, rng.normal(size=n), rho=0.5)
        data = pd.DataFrame({"y": y, "x1": x1, "x2": x2, "d1": d1, "d2": d2})
        alive[:] = [sps.SAR.from_formula(formula, data, w).fit("2sls")]
        test = alive[0].spec_test("kernel", bandwidth=bandwidth, reps=199, rng=rng, **PUBLISHED)
        return {"bootstrap": test.pvalue, "normal": test.details["normal_pvalue"]}

    return replicate


def _cells(
    design: Any, keys: str, statistics: str, count: int, rows: list[tuple[Any, ...]]
) -> list[Cell]:
    names, split = keys.split(), len(keys.split())
    return [
        Cell(
            design,
            dict(zip(names, row[:split], strict=True)),
            count,
            dict(zip(statistics.split(), row[split:], strict=False)),
        )
        for row in rows
    ]


# fmt: off
def cells() -> dict[str, list[Cell]]:
    return {
        "lee": _cells(lee, "table case n", "T M1 M2", 500, [
            (1, "W1", 200, .074, .031, .106), (1, "W1", 400, .051, .036, .079),
            (1, "W2", 200, .047, .040, .060), (1, "W2", 400, .039, .030, .058),
            (3, "W1", 200, .924, .359, .895), (3, "W1", 400, .955, .691, .866),
            (4, "i", 200, .752, .035, .784), (4, "ii", 400, .739, .051, .764),
            (6, "SD", 200, .872, .094, .900), (6, "SD", 400, .954, .093, .969),
            (6, "SLX", 200, .630, .082, .726), (6, "SLX", 400, .816, .061, .878),
        ]),
        "lee_why": _cells(lee, "table case n draw square", "T M1 M2", 500, [
            (3, "W1", 200, 0, .5, .924, .359, .895), (3, "W1", 400, 0, .5, .955, .691, .866),
            (6, "SD", 200, 1, 0, .872, .094, .900), (6, "SD", 200, 2, 0, .872, .094, .900),
            (6, "SLX", 200, 1, 0, .630, .082, .726), (6, "SLX", 200, 2, 0, .630, .082, .726),
        ]),
        "kao": _cells(kao, "table rho ar ma", "Davies RS RS*", 1000, [
            ("2.2", 0, 0, 0, .064, .042), ("2.2", 0, .5, 0, .676, .808),
            ("2.2", 0, 0, -.5, .464, .680), ("2.2", 0, .9, -.8, .388, .332),
            ("3.3", 0, 0, 0, .052, .056, .050), ("3.3", .1, 0, 0, .044, .068, .054),
            ("3.3", .2, 0, 0, .058, .098, .066), ("3.4", 0, .3, 0, .110, .229, .193),
            ("3.4", 0, .6, 0, .591, .823, .757), ("3.4", 0, 0, -.5, .461, .694, .616),
        ]),
        "liu": _cells(liu, "table term value", "W1 both Bonferroni small", 1000, [
            ("1", "none", 0, .0453, .0457, .0392, .0476),
            ("1", "rho1", .2, .5615, .5001, .5021, .5171),
            ("1", "rho2", .4, .6065, .8587, .8695, .8697),
            ("2a", "none", 0, .0465, .0502, .0391, .0494),
            ("2a", "lambda1", .1, .4171, .3409, .3561, .3469),
            ("2a", "gamma1", .2, .8149, .7128, .7568, .7105),
            ("5", "none", 0, .0485, .0478, .0404), ("5", "rho1", .2, .4699, .4077, .4095),
            ("6", "none", 0, .0478, .0491, .0433), ("6", "lambda1", .1, .7039, .6043, .6353),
        ]),
        "gupta_size": _cells(gupta_size, "w n", "chi2 normal", 1000, [
            ("exponential", 100, .044, .070), ("circulant", 200, .053, .083),
            ("random", 400, .050, .065), ("lattice", 400, .051, .068),
        ]),
        "gupta_power": _cells(gupta_power, "link side", "chi2 normal", 1000, [
            ("log", 10, .209, .263), ("log", 20, .525, .594),
            ("arctan", 10, .149, .204), ("arctan", 20, .426, .494),
        ]),
        "su": _cells(su, "dgp n bandwidth", "bootstrap normal", 500, [
            ("1", 100, "cv", .077, .035),
            ("2", 100, "cv", .085, .023), ("3", 100, "cv", .951, .912),
            ("4", 100, "cv", .706, .645),
            ("5", 100, "cv", .876, .782), ("6", 100, "cv", .705, .507),
            ("m1", 100, "cv", .037, .018), ("m2", 100, "rule", .035, .008),
            ("m4", 100, "cv", .931, .951), ("m6", 100, "cv", .612, .528),
        ]),
    }
# fmt: on
