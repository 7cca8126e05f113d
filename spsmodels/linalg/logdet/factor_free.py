"""The back end without factors: exact traces of low powers of W, and seeded probes beyond."""

from itertools import islice

import numpy as np

from spsmodels._typing import Array
from spsmodels.exceptions import EstimationError
from spsmodels.linalg.logdet.backend import ROUGH_SKEW, Backend
from spsmodels.linalg.operator import Operator
from spsmodels.linalg.powers import is_cheap_to_square, power_traces
from spsmodels.linalg.probes import sign_blocks
from spsmodels.linalg.series import PowerSeries, column_dots

MAX_PROBES = 8192
_FIRST_DEGREE = 12
# The highest power of W whose trace is ever found exactly.
_MAX_ORDER = 6


class SeriesError(EstimationError):
    """The expansion does not reach this value of the parameter."""


class FactorFree(Backend):
    """The back end that expands log det(I - aW) in traces of polynomials of W.

    Each probe z gives z'p_k(W)z for every k. The known error of the low orders is regressed
    out of the higher ones, which removes most of the noise. If ``coarse``, those orders stop at 2,
    which saves forming W^2.
    """

    name = "factor-free"
    _skew_tolerance = ROUGH_SKEW

    def __init__(
        self, operator: Operator, probes: int = 8, max_degree: int = 4000, coarse: bool = False
    ) -> None:
        super().__init__(operator)
        self.probes, self._max_degree = probes, max_degree
        self._order = 4 if not coarse and is_cheap_to_square(operator.structure.matrix) else 2
        self._series: PowerSeries | None = None
        self._samples: list[tuple[Array, Array]] = []
        self._moments = np.empty((0, probes))

    @property
    def _degree(self) -> int:
        """The highest degree whose trace has been estimated."""
        return len(self._moments) - 1

    def refine(self, factor: float) -> None:
        """Aim at ``factor`` times less variance, by more exact traces or by more probes."""
        assert self._series is not None
        if self._order == 4 and self.operator.local and factor > 4:
            self._order = _MAX_ORDER
        else:
            self.probes = min(8 * int(np.ceil(1.3 * factor * self.probes / 8)), MAX_PROBES)
        self._expand(self._series, self._degree)

    def derivatives(self, a: float) -> Array:
        """Return log det(I - aW), -tr G and -tr G^2, as means over the probes."""
        return self.by_probe(a).mean(axis=1)

    def sketch(self, grid: Array) -> Array:
        """Return log-determinants on a grid, from the terms that are already there."""
        series = self._series or self._expand(self.operator.series(0.0), _FIRST_DEGREE)
        return np.array([self._sum_series(series, a)[0].mean() for a in grid])

    def by_probe(self, a: float) -> Array:
        """Return each probe's estimate of `derivatives`. Their variance measures the error."""
        series = self.operator.series(a)
        q = abs(float(series.ratio(a)))
        if q >= 1:
            raise SeriesError(f"The factor-free series does not converge at {a:.4g}.")
        if series is not self._series:
            self._expand(series, _FIRST_DEGREE)
        # The tail must be small beside the noise of the score, which grows as the root of n.
        allowed = 3e-4 * np.sqrt(self.operator.n) * (1 - q)
        while (size := np.abs(self._moments[-4:].mean(axis=1)).max()) * q**self._degree > allowed:
            if self._degree >= self._max_degree:
                raise SeriesError(f"The factor-free series is too slow at {a:.6g}.")
            needed = max(np.log(allowed / size) / np.log(q) + 2, 1.4 * self._degree)
            self._expand(series, 2 * int(np.ceil(min(needed, self._max_degree) / 2)))
        return self._sum_series(series, a)

    def _sum_series(self, series: PowerSeries, a: float) -> Array:
        """Return log det(I - aW) and its two derivatives, in a column for each probe."""
        constant, (q, q1, q2), weight = series.log_terms(a)
        k = np.arange(1, self._degree + 1)
        slope = q ** (k - 1)
        curvature = (k - 1) * q ** np.maximum(k - 2, 0)
        terms = np.array([slope * q / k, slope * q1, curvature * q1**2 + slope * q2])
        return self.operator.n * constant[:, None] - weight * terms @ self._moments[1:]

    def _expand(self, series: PowerSeries, degree: int) -> PowerSeries:
        """Return ``series``, after estimating the traces of its polynomials up to ``degree``."""
        operator = self.operator
        symmetric = operator.structure.symmetric
        if (key := ("powers", self._order)) not in operator.cache:
            operator.cache[key] = power_traces(series.matrix, self._order, symmetric=symmetric)
        exact = series.from_powers(operator.cache[key])
        if series is not self._series or degree > self._degree:
            self._samples = []
        width = int(np.clip(1_000_000 // operator.n, 8, 256))
        sample = _chebyshev_moments if symmetric else _power_moments
        # Single precision is ample until rounding has had hundreds of steps to grow.
        precision = np.float32 if degree < 400 else np.float64
        drawn = sum(moments.shape[1] for moments, _ in self._samples)
        for block in sign_blocks(operator.n, self.probes, width, start=drawn):
            self._samples.append(sample(series, block.astype(precision), degree))
        known = len(exact)
        moments = np.hstack([part for part, _ in self._samples])
        overlap = np.mean([part[:known] for _, part in self._samples], axis=0)
        slopes = np.linalg.lstsq(overlap[:, :known], overlap, rcond=1e-10)[0]
        moments += slopes.T @ (exact[:, None] - moments[:known])
        moments[:known] = exact[:, None]
        self._series, self._moments = series, moments
        return series


def _chebyshev_moments(series: PowerSeries, block: Array, degree: int) -> tuple[Array, Array]:
    """Return z'T_k z, and tr(T_j T_k) for the low j, from 2 T_j T_k = T_(j+k) + T_|j-k|."""
    terms = series.terms(block)
    previous = next(terms)
    moments = [column_dots(previous, previous)]
    for k, term in enumerate(islice(terms, (degree + _MAX_ORDER) // 2)):
        across = column_dots(term, previous)
        moments.append(2 * across - moments[1] if k else across)
        moments.append(2 * column_dots(term, term) - moments[0])
        previous = term
    mean = np.mean(moments, axis=1)
    low, every = np.ogrid[: _MAX_ORDER + 1, : degree + 1]
    return np.array(moments[: degree + 1]), (mean[low + every] + mean[np.abs(low - every)]) / 2


def _power_moments(series: PowerSeries, block: Array, degree: int) -> tuple[Array, Array]:
    """Return z'W^k z, and for the low j the products (W^j z)'(W^k z) on the first probe."""
    moments = []
    overlap = np.zeros((_MAX_ORDER + 1, degree + 1))
    low = np.zeros((_MAX_ORDER + 1, len(block)))
    for k, term in enumerate(islice(series.terms(block), degree + 1)):
        moments.append(column_dots(block, term))
        if k <= _MAX_ORDER:
            low[k] = term[:, 0]
            overlap[: k + 1, k] = overlap[k, : k + 1] = low[: k + 1] @ low[k]
        else:
            overlap[:, k] = low @ term[:, 0].astype(float)
    return np.array(moments), overlap
