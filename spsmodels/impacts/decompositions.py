"""The average effects taken apart: by the order of the neighbours, and by unit."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from spsmodels._messages import warn
from spsmodels._typing import Array
from spsmodels.exceptions import ApproximationWarning
from spsmodels.impacts.averages import AverageImpacts
from spsmodels.impacts.multipliers import PROBES
from spsmodels.linalg import LagFilter, power_traces
from spsmodels.weights.formats import times_diagonal


def effects_by_order(averages: AverageImpacts, q: int) -> Iterator[Array]:
    """Yield each change's direct, indirect and total effects, with a row for each order 0 to q.

    With A = sum_r rho_r W_r, the effect matrix is sum_p sum_V A^p V diag(b_V). A term's order
    counts its factors of W: p for V = I, and p + 1 otherwise.
    """
    problem, rho = averages.problem, averages.multipliers.rho
    a = LagFilter(problem.lags, rho).combined.entries if problem.lag else 0 * problem.w[0].entries
    matrices = [w.entries for w in problem.all_w if problem.lagged]
    # tr(A^p V) serves every change that is the same for all units.
    traces_of_v = [power_traces(a, q, matrix) for matrix in (None, *matrices)]
    matrices.insert(0, sparse.eye_array(problem.n, format="csr"))
    for change in averages.changes:
        direct, total = np.zeros((2, q + 1))
        b = averages.marginal_effects(change)
        for v in np.flatnonzero(b.any(axis=1)):
            term = times_diagonal(matrices[v], b[v])
            first_order = int(v > 0)
            traces = b[v, 0] * traces_of_v[v] if change.uniform else power_traces(a, q, term)
            direct[first_order:] += traces[: q + 1 - first_order] / problem.n
            row_sums = term.sum(axis=1)
            for order in range(first_order, q + 1):
                total[order] += row_sums.mean()
                row_sums = a @ row_sums
        indirect = np.append(0, (total - direct)[1:])  # Order 0 has none, whatever the rounding.
        yield np.column_stack([direct, indirect, total])


def effects_by_unit(averages: AverageImpacts) -> Iterator[Array]:
    """Yield three vectors for each change, or their means over the periods of a panel.

    They are the diagonal of its effect matrix, and the sums of the other entries in each row
    (received) and in each column (emitted).
    """
    problem, multipliers = averages.problem, averages.multipliers
    diagonals = multipliers.diagonals(multipliers.rho)
    column_sums = multipliers.column_sums(multipliers.rho)
    if multipliers.diagonals_probed:
        warn(
            ApproximationWarning,
            f"Past 10,000 connected units, each unit's feedback is estimated from "
            f"{PROBES} random probes. The averages are hardly affected.",
        )
    lag = LagFilter(problem.lags, multipliers.rho)
    for b in map(averages.marginal_effects, averages.changes):
        direct = (diagonals * b).sum(axis=0)
        through_w = sum(w @ b[v] for v, w in enumerate(problem.all_w, 1))
        received = lag.solve(b[0] + through_w) - direct
        emitted = (column_sums * b).sum(axis=0) - direct
        for effect in (direct, received, emitted):
            yield problem.panel.averages(effect) if problem.panel else effect
