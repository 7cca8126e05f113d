"""The variance of the ML score: the expected information, and the sandwich's filling.

Each score is (b'e + e'Ke) / sigma^2 - tr K, with K = 0 for beta.
"""

import numpy as np

from .._typing import Array, Map
from ..linalg import Probes
from .innovations import Innovations
from .likelihood import Backends
from .problem import Problem


def _linear_parts(problem: Problem, params: Array, e: Innovations) -> Array:
    """The b of each parameter, in the coordinates of ``e``: its slope less its random part."""
    parts = np.zeros((problem.n, problem.k_params), order="F")
    parts[:, : problem.k_mean] = e.filtered
    if problem.lag:
        noise = problem.lag_filter(params, tol=1e-10).solve(problem.residuals(params))
        parts[:, problem.k] -= problem.error_filter(params).whiten(problem.w[0] @ noise)
    return parts


def _symmetric_parts(problem: Problem, params: Array) -> tuple[Probes, Map]:
    """Probes, and the map from a block to (K + K') / 2 times it, for each spatial parameter."""
    count = int(np.clip(4_000_000 // problem.n, 32, 256))
    probes = Probes([operator.matrix for operator, _ in problem.spatial_terms], count)
    accuracy = {"tol": 1e-12 if probes.exact else 1e-6, "many": True}
    lag, error = problem.lag_filter(params, **accuracy), problem.error_filter(params, **accuracy)

    def apply(block: Array) -> Array:
        images = [
            error.whiten(w @ lag.solve(error.colour(block)))
            + error.colour(lag.solve(w.matrix.T @ error.whiten(block, True), True), True)
            for w in problem.lags
        ]
        for undo in [error.undo_ar] * problem.ar + [error.undo_ma] * problem.ma:
            images.append(undo(error.lag(block)) + undo(error.lag(block, True), True))
        return np.stack(images) / 2

    return probes, apply


def score_diagonals(problem: Problem, params: Array) -> Array:
    """diag(K) less its mean, a row for each spatial parameter."""
    probes, apply = _symmetric_parts(problem, params)
    diagonals = probes.diagonals_and_gram(apply)[0]
    return diagonals - diagonals.mean(axis=1, keepdims=True)


def expected_information(
    problem: Problem, backends: Backends, params: Array, e: Innovations
) -> Array:
    """Fisher's information under normal errors, with sigma^2 partialled out."""
    n, k = problem.n, problem.k
    linear = _linear_parts(problem, params, e)
    information = linear.T @ linear * (n / (e.values @ e.values))
    if not backends:
        return information
    if len(backends) == 1:
        signs = np.array([sign for _, sign in problem.spatial_terms])
        first, gram = next(iter(backends.values())).traces(signs * params[k:])
    else:
        probes, apply = _symmetric_parts(problem, params)
        diagonals, half = probes.diagonals_and_gram(apply)
        first, gram = diagonals.sum(axis=1), 2 * half
    information[k:, k:] += gram - 2 * np.outer(first, first) / n
    return information


def robust_score_variance(problem: Problem, params: Array, e: Innovations) -> Array:
    """The score's variance for independent innovations of any variances and shapes."""
    k, squares = problem.k, e.values**2
    rows = _linear_parts(problem, params, e) * e.values[:, None]
    pairs = np.zeros((problem.k_params,) * 2)
    if problem.spatial_terms:
        rows[:, k:] += (score_diagonals(problem, params) * (squares - squares.mean())).T
        probes, apply = _symmetric_parts(problem, params)
        size = np.abs(e.values)[:, None]
        own, gram = probes.diagonals_and_gram(lambda block: size * apply(size * block))
        pairs[k:, k:] = 2 * (gram - own @ own.T)
    return (rows.T @ rows + pairs) / squares.mean() ** 2
