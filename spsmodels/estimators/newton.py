"""Newton's method, kept inside the stable intervals of the spatial parameters."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .._typing import Array
from ..linalg import Operator
from .options import MAX_ITERATIONS


class Point(NamedTuple):
    value: float
    gradient: Array
    hessian: Array


class Limit(NamedTuple):
    """Keeps sign * p within the operator's interval, less a relative margin."""

    operator: Operator
    sign: int
    margin: float

    def room(self, p: float, step: float) -> tuple[float, float]:
        """The longest step allowed this way now, and the distance left to the margin."""
        a, move = self.sign * p, self.sign * step
        stride = 0.5 * max(1 / self.operator.radius, abs(a))
        end = self.operator.end_near(a + np.clip(move, -stride, stride))
        if end * move <= 0:
            return stride, np.inf
        left = abs(end * (1 - self.margin) - a)
        return min(stride, 0.7 * abs(end - a), left), left / abs(end)

    def reached(self, p: float) -> bool:
        return self.room(p, p)[1] < 1e-12


class Optimum(NamedTuple):
    params: Array
    value: float
    hessian: Array
    converged: bool
    on_boundary: bool


def _direction(point: Point, free: Array) -> Array:
    """Newton's step, with curvature of the wrong sign mirrored so that it always climbs."""
    curvature = -point.hessian[np.ix_(free, free)]
    size = np.sqrt(np.abs(np.diag(curvature)))
    size[size == 0] = 1
    values, vectors = np.linalg.eigh(curvature / np.outer(size, size))
    step = np.zeros(len(free))
    pull = vectors.T @ (point.gradient[free] / size)
    step[free] = vectors @ (pull / np.maximum(np.abs(values), 1e-10)) / size
    return step


def maximise(
    objective: Callable[[Array], Point],
    start: Array,
    limits: Sequence[Limit | None],
    tol: float = 1e-10,
    slack: float = 1e-7,
    maxiter: int = MAX_ITERATIONS,
) -> Optimum:
    """Climb from ``start`` until the promised gain is below ``tol``.

    The objective is on the scale of a log-likelihood; ``slack`` is the noise in its values.
    """
    params, converged = np.array(start, dtype=float), False
    point = objective(params)
    bounded = [(j, limit) for j, limit in enumerate(limits) if limit is not None]
    for _ in range(maxiter):
        free = np.ones(len(params), dtype=bool)
        step = point.gradient
        for j, limit in bounded:
            free[j] = not (limit.reached(params[j]) and step[j] * params[j] > 0)
        step = _direction(point, free)
        for j, limit in bounded:
            if free[j] and limit.reached(params[j]) and step[j] * params[j] > 0:
                free[j] = False
                step = _direction(point, free)
        gain = step @ point.gradient
        shares = (lim.room(params[j], step[j])[0] / abs(step[j]) for j, lim in bounded if step[j])
        step = step * min([1.0, *shares])
        if gain < tol:
            params, converged = params + step, True
            break
        for _ in range(30):
            trial = objective(params + step)
            if trial.value >= point.value - slack:
                break
            step = step / 3
        else:
            break
        params, point = params + step, trial
    edge = any(limit.reached(params[j]) for j, limit in bounded)
    return Optimum(params, point.value, point.hessian, converged, edge)


def ranked(optima: Sequence[Optimum]) -> list[Optimum]:
    """Best first. A point on the boundary wins only if no interior one was found."""
    return sorted(optima, key=lambda o: (o.on_boundary, not o.converged, -o.value))
