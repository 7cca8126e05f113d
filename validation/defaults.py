"""Size and power of the default tests."""

from itertools import product
from typing import Any

import numpy as np
import patsy
from scipy import sparse, stats

import spsmodels as sps
from spsmodels import simulate
from spsmodels.exceptions import NotApplicableError

from .engine import Cell, Replicate
from .papers import gupta_power

KINDS = ("bierens", "davies", "moran", "reset", "kernel")
BOSTON = (
    "np.log(CMEDV) ~ CRIM + ZN + INDUS + CHAS + I(NOX**2) + I(RM**2) + AGE + np.log(DIS)"
    " + np.log(RAD) + TAX + PTRATIO + np.log(LSTAT)"
)
ALTERNATIVES = (
    "none",
    "wrong W",
    "unrelated W",
    "omitted WX",
    "AR errors",
    "MA errors",
    "nonlinear lag",
    "nonlinear regressor",
)


def pvalue(res: Any, kind: str, rng: np.random.Generator, reps: int, **options: Any) -> float:
    """NaN where the test declines to run."""
    try:
        return res.spec_test(kind, reps=reps, rng=rng, progress=False, **options).pvalue
    except NotApplicableError:
        return np.nan


def _weights(name: str, n: int) -> sparse.csr_array:
    if name == "boston":
        return sparse.csr_array(sps.datasets.load_boston()[1].sparse)
    if name == "groups":
        size = 7 if n == 49 else 5
        return simulate.groups([size] * (n // size))
    return (
        simulate.lattice(round(n**0.5)) if name == "rook" else simulate.nearest_neighbours(n, 5, 1)
    )


def size(model: str, w: str, n: int, rho: float, errors: str) -> Replicate:
    """A correct model, fitted by ML."""
    matrix = _weights(w, n)
    boston, beta, sd = None, np.array([1.0, 1.0, -1.0]), 1.0
    if w == "boston":
        data = sps.datasets.load_boston()[0]
        boston = np.asarray(patsy.dmatrices(BOSTON, data)[1])
        fitted = sps.SAR.from_formula(BOSTON, data, matrix).fit()
        beta, sd = fitted.params.to_numpy()[:-1], fitted.scale**0.5
    cls = getattr(sps, model)
    error = {"SARMA": {"ma": 0.4}, "SEM": {"ar": 0.4}, "SAC": {"ar": 0.4}}.get(model, {})
    alive = []  # While a model lives, the next one reuses what it learnt about W.

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))]) if boston is None else boston
        mean = x @ beta + (model == "SDM") * 0.5 * (matrix @ x[:, 1:]) @ beta[1:]
        scale = np.exp(0.5 * stats.zscore(matrix @ x[:, -1]) - 0.25) if errors == "hetero" else 1
        e = simulate.innovations(n, "skewed" if errors == "skewed" else "normal", sd * scale, rng)
        res = cls(simulate.outcome(matrix, mean, e, rho=rho, **error), x, matrix).fit()
        alive[:] = [res]
        found = {kind: pvalue(res, kind, rng, 99) for kind in KINDS if kind != "davies"}
        if error:  # The null of davies is that there is no error process, whatever the model has.
            res = cls(simulate.outcome(matrix, mean, e, rho=rho), x, matrix).fit()
        return found | {"davies": pvalue(res, "davies", rng, 99)}

    return replicate


def size_cells() -> list[Cell]:
    """Each model meets each W at every rho and every error law, in a rotating Latin square."""
    rhos, laws, cells = (-0.4, 0.0, 0.6), ("normal", "skewed", "hetero"), []
    pairs = product(
        enumerate(("SAR", "SDM", "SARMA")), enumerate(("rook", "knn", "groups", "boston"))
    )
    for (i, model), (j, w) in pairs:
        sizes = [506] * 3 if w == "boston" else [49, 225, 49, 225, 400, 1000 + 24 * (w == "rook")]
        for k, n in enumerate(sizes):
            rho, law = rhos[(k + i) % 3], laws[(k + k // 3 + 2 * i + j) % 3]
            settings = {"model": model, "w": w, "n": n, "rho": rho, "errors": law}
            cells.append(Cell(size, settings, 400 if n < 400 else 300 if n < 1000 else 200))
    for (i, model), (j, w) in product(
        enumerate(("SEM", "SAC")), enumerate(("rook", "knn", "groups"))
    ):
        rho = rhos[(j + 1) % 3] * (model == "SAC") + 0.0
        settings = {"model": model, "w": w, "n": 225, "rho": rho, "errors": laws[(i + j) % 3]}
        cells.append(Cell(size, settings, 400))
    return cells


def power(alternative: str) -> Replicate:
    """SAR by ML on a 20 x 20 rook lattice, with the regressors of Lee, Phillips and Rossi."""
    n, w = 400, simulate.lattice(20)
    truth = {"wrong W": simulate.lattice(20, queen=True)}
    truth["unrelated W"] = simulate.nearest_neighbours(n, 4, 1)
    error = {"AR errors": {"ar": 0.5}, "MA errors": {"ma": 0.5}}.get(alternative, {})
    alive = []

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = np.column_stack([np.ones(n), rng.uniform(0, 4, (n, 2))])
        mean, e = x @ [0.7, 2, -1], rng.normal(size=n)
        mean += (alternative == "omitted WX") * (w @ x[:, 1:] @ [0.5, 1])
        mean += (alternative == "nonlinear regressor") * x[:, 1] ** 2 / 4
        rho = 0.6 if alternative in truth else 0.4
        y = simulate.outcome(truth.get(alternative, w), mean, e, rho=rho, **error)
        if alternative == "nonlinear lag":
            centre = y.mean()
            for _ in range(100):  # The link's slope is at most 0.8, so this contracts.
                y = 0.4 * centre + 0.8 * np.arctan(w @ y - centre) + mean + e
        alive[:] = [sps.SAR(y, x, w).fit()]
        return {kind: pvalue(alive[0], kind, rng, 199) for kind in KINDS}

    return replicate


def searched(model: str, n: int) -> Replicate:
    """The kernel test of a correct model, with cross-validated bandwidths and with the rule."""
    w, alive = simulate.lattice(round(n**0.5)), []

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = np.column_stack([np.ones(n), rng.normal(size=(n, 2))])
        mean = x @ [1, 1, -1] + (model == "SDM") * (w @ x @ [0, 0.5, -0.5])
        alive[:] = [
            getattr(sps, model)(simulate.outcome(w, mean, rng.normal(size=n), rho=0.6), x, w).fit()
        ]
        return {
            name: pvalue(alive[0], "kernel", rng, 99, bandwidth=name) for name in ("cv", "rule")
        }

    return replicate


def fragile(case: str) -> Replicate:
    """A correct SAR by 2SLS, n = 225, in the designs where the published statistics fail."""
    n, alive = 225, []
    w = simulate.groups([5] * 45) if case == "bierens, equal groups" else simulate.lattice(15)
    rho = {"bierens, rho = 0": 0.0, "davies, rho = 0.6": 0.6}.get(case, 0.4)

    def replicate(rng: np.random.Generator) -> dict[str, float]:
        x = np.column_stack([np.ones(n), rng.uniform(0, 4, (n, 2))])
        sd = np.exp(stats.zscore(w @ x[:, 1]) - 1) if case.startswith("reset") else 1
        y = simulate.outcome(w, x @ [0.7, 2, -1], sd * rng.normal(size=n), rho=rho)
        alive[:] = [sps.SAR(y, x, w).fit("2sls")]
        kind = case.split(",")[0]
        return {v: pvalue(alive[0], kind, rng, 99, variant=v) for v in ("published", "default")}

    return replicate


def departure_cells() -> dict[str, list[Cell]]:
    cases = ["bierens, rook", "bierens, equal groups", "bierens, rho = 0", "davies, rho = 0.6"]
    return {
        "fragile": [
            Cell(fragile, {"case": c}, 500) for c in (*cases, "reset, variance follows WX")
        ],
        "searched": [Cell(searched, {"model": model, "n": 225}, 600) for model in ("SAR", "SDM")],
    }


def power_cells() -> list[Cell]:
    cells = [Cell(power, {"alternative": name}, 500) for name in ALTERNATIVES]
    return [*cells, Cell(gupta_power, {"link": "arctan", "side": 20, "variant": "default"}, 500)]
