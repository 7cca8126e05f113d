"""The distribution of a clustered covariance, for coefficients that few clusters determine.

It is approximated by a multiple of a Wishart matrix, which has the covariance's mean and total
variance under independent normal errors, after Pustejovsky and Tipton (2018).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem, panel_of
from spsmodels.core.least_squares import qr
from spsmodels.covariance.by_unit import UnitClustered, jackknife_residuals
from spsmodels.covariance.clustered import Clustered
from spsmodels.covariance.distributions import Student


class FewClusters:
    """The degrees of freedom and the bias of the clustered covariance of some coefficients."""

    def __init__(self, problem: Problem, errors: Clustered) -> None:
        self._problem = problem
        self._basis, triangle = qr(problem.within(problem.exog))
        self._influence = np.linalg.solve(triangle, self._basis.T).T
        self._most = min(errors.counts) - 1
        by_unit = isinstance(errors, UnitClustered)
        self._jackknife = by_unit and errors.use_correction
        errors.require_rows()
        self._groupings = [panel_of(problem).unit] if by_unit else errors.groups or ()

    def _standardised(self, columns: Sequence[int]) -> Array:
        """Return each row's influence on these coefficients, rotated to have unit variance."""
        return qr(self._influence[:, list(columns)])[0]

    def df(self, columns: Sequence[int]) -> float:
        """Return q (q + 1) / sum_g (tr P_g^2 + (tr P_g)^2), but at most the clusters less one.

        P_g is cluster g's share of the variance of the q coefficients, so the P_g sum to I.
        """
        influence = self._standardised(columns)
        count = len(columns)
        spread = max(_total_variance(influence, codes) for codes in self._groupings)
        return min(count * (count + 1) / spread, self._most)

    def inflation(self, columns: Sequence[int]) -> float:
        """Return the factor by which the jackknife overstates these coefficients' variance.

        That excess stands in for a t distribution's tails, so the two must not both be counted.
        """
        if not self._jackknife:
            return 1.0
        panel = panel_of(self._problem)
        basis = self._basis
        rows = self._standardised(columns).T
        return float(np.mean([a @ jackknife_residuals(panel, a, basis, basis) for a in rows]))


def _total_variance(influence: Array, codes: Array) -> float:
    """Return the sum of tr P_g^2 + (tr P_g)^2, with P_g the cross product of cluster g's rows."""
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)[codes[order]]
    count = influence.shape[1]
    total = 0.0
    # Clusters of one size go through one batched product, in the smaller of its two forms.
    for size in np.unique(sizes):
        blocks = influence[order[sizes == size]].reshape(-1, size, count)
        blocks = blocks if size <= count else blocks.transpose(0, 2, 1)
        products = blocks @ blocks.transpose(0, 2, 1)
        total += (products**2).sum() + (np.trace(products, axis1=1, axis2=2) ** 2).sum()
    return float(total)


@dataclass(frozen=True, eq=False)
class ScaledStudent(Student):
    """Student's t, for statistics whose variances are too large by the factors ``inflation``."""

    inflation: Array

    def tail(self, parameter: int, t: Array) -> Array:
        """Return the two-sided p-values under one parameter's distribution."""
        return super().tail(parameter, t * np.sqrt(self.inflation[parameter]))

    def quantiles(self, alpha: float) -> Array:
        """Return each parameter's critical value for a two-sided test."""
        return super().quantiles(alpha) / np.sqrt(self.inflation)
