"""G_c = M(I - cM)^-1 along a whole grid of c, from a few nodes."""

import numpy as np
from numpy.polynomial import chebyshev

from .._typing import Array
from .choose import backend_for
from .filters import LagFilter
from .operator import Operator
from .probes import Probes

REACH = 0.99


class ResolventGrid:
    """Traces of G_c for |c| <= 0.99 / radius. They depend on M alone, and are kept with it.

    G_c is smooth in atanh(c radius), so it is interpolated there, between Chebyshev nodes.
    """

    def __init__(self, m: Operator) -> None:
        self.m = m
        # Complex eigenvalues bring the poles nearer, so they take more nodes.
        self._unit = chebyshev.chebpts1(36 if m.structure.symmetric else 48)
        self._nodes = np.tanh(np.arctanh(REACH) * self._unit) / m.radius
        if "resolvent" not in m.cache:
            backend = backend_for(m, probes=256)
            m.cache["resolvent"] = backend.name, *backend.traces(self._nodes)
        self.backend, self._first, self._gram = m.cache["resolvent"]

    def _weights(self, points: Array) -> Array:
        unit = np.arctanh(points * self.m.radius) / np.arctanh(REACH)
        degree = len(self._unit) - 1
        basis = chebyshev.chebvander(self._unit, degree)
        return np.linalg.solve(basis.T, chebyshev.chebvander(unit, degree).T).T

    def traces(self, points: Array) -> tuple[Array, Array]:
        """tr G_c, and tr(G_c'G_c) + tr(G_c^2)."""
        weights = self._weights(points)
        return weights @ self._first, ((weights @ self._gram) * weights).sum(axis=1)

    def against_lags(self, points: Array, lag: LagFilter) -> tuple[Array, Array, Array]:
        """For H_r = W_r S^-1: tr H_r, and the same products of H_r with H_s and with G_c."""
        if list(lag.lags) == [self.m] and abs(lag.rho[0]) * self.m.radius <= REACH:
            own = self._weights(lag.rho)
            return (
                own @ self._first,
                own @ self._gram @ own.T,
                self._weights(points) @ self._gram @ own.T,
            )
        count = len(lag.lags)
        first, gram, cross = (
            np.zeros(count),
            np.zeros((count, count)),
            np.zeros((len(points), count)),
        )
        for block in Probes([w.matrix for w in (self.m, *lag.lags)], 512, limit=1_000_000):
            solved = lag.solve(block)
            images = np.stack([w @ solved + lag.solve(w.matrix.T @ block, True) for w in lag.lags])
            first += np.einsum("pij,ij->p", images, block) / 2
            gram += np.einsum("pij,qij->pq", images, images) / 2
            for r, image in enumerate(images):
                cross[:, r] += self.m.forms(points, block, image, 1e-7).sum(axis=1) / 2
                cross[:, r] += self.m.forms(points, image, block, 1e-7).sum(axis=1) / 2
        return first, gram, cross
