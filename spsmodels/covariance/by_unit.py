"""Errors that persist within a panel's units: the default covariance of a panel.

A linear moment is a sum over independent units. A quadratic one, e'Ae, is not: with E spreading
one number for each unit over that unit's residuals, it is the sum of all entries of E'AE. The
diagonal joins the linear sums, and each pair of units is one more uncorrelated term.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spsmodels._messages import Note
from spsmodels._typing import Array, Sparse
from spsmodels.core import Panel, Problem, panel_of, summing_matrix
from spsmodels.core.group_effects import is_nested
from spsmodels.core.least_squares import two_stage_map
from spsmodels.covariance.base import ErrorStructure
from spsmodels.covariance.clustered import Clustered, few_cluster_notes
from spsmodels.covariance.groups import read_clusters
from spsmodels.covariance.information import short_score_matrices
from spsmodels.covariance.moments import MomentConditions
from spsmodels.data import ModelData
from spsmodels.linalg.probes import probe_blocks

# E'AE is exact up to this many rows times units.
_EXACT_ENTRIES = 500_000
# Beyond, probes times units number about this, which leaves 1% of noise in a standard error.
_PROBE_ENTRIES = 20_000
_BLOCK_ENTRIES = 250_000


class UnitClustered(Clustered):
    """Clusters that are a panel's units, which every method takes.

    The small-sample correction is the jackknife, and the units come from the problem itself.
    """

    name = "cluster"
    row_data = {}
    spatial = False
    restrictions = ()

    @classmethod
    def key(cls) -> str:
        """Return what saved files call it, since its name is that of `Clustered`."""
        return "cluster by unit"

    @classmethod
    def read(cls, data: ModelData, groups: Any = None, **keywords: Any) -> ErrorStructure:
        """Return clusters by unit, or `Clustered` if ``groups`` names other ones."""
        panel = panel_of(data.problem)
        given = () if groups is None else read_clusters(data, groups)
        if all(is_nested(codes, panel.unit) and is_nested(panel.unit, codes) for codes in given):
            return cls(counts=(panel.units,), **keywords)
        return Clustered.of(given, **keywords)

    def sums(self, problem: Problem, rows: Array) -> Array:
        """Return the sums over each independent group of rows, which is a unit."""
        return panel_of(problem).sums(rows)

    def variance(self, problem: Problem, scores: Array) -> Array:
        """Return the sum of the outer products of the units' summed scores."""
        sums = self.sums(problem, scores)
        return sums.T @ sums

    def meat(self, problem: Problem, instruments: Array, resid: Array) -> Array:
        """Return the variance of H'u, from the jackknife's residuals."""
        if self.use_correction:
            slopes = problem.within(problem.regressors)
            influence = instruments @ two_stage_map(instruments, problem.regressors).T
            resid = jackknife_residuals(panel_of(problem), resid, slopes, influence)
        return super().meat(problem, instruments, resid)

    def moment_variance(self, moments: MomentConditions) -> Array:
        """Return the variance of the units' sums, plus what pairs of units add to the forms."""
        panel, e = panel_of(moments.problem), moments.innovations
        if self.use_correction:
            x = [moments.projection.basis] if moments.projection else []
            slopes, influence = np.hstack([*x, moments.slopes]), np.hstack([*x, moments.influence])
            e = jackknife_residuals(panel, e, slopes, influence)
        sums = panel.sums(moments.linear * e[:, None])
        if not moments.forms:
            return sums.T @ sums
        diagonals, pairs = _unit_and_pair_terms(panel, e, moments)
        if moments.unit_means is not None:
            diagonals[:, : moments.unit_means.shape[1]] -= moments.unit_means
        sums = np.hstack([sums, diagonals])
        variance = sums.T @ sums
        variance[-len(pairs) :, -len(pairs) :] += pairs
        return variance

    def notes(self, problem: Problem, method: str) -> list[Note]:
        """Return a warning if the units are few."""
        return few_cluster_notes([panel_of(problem).unit], "units to cluster by")


def jackknife_residuals(panel: Panel, e: Array, slopes: Array, influence: Array) -> Array:
    """Return each unit's residuals, had the fit been made without that unit.

    The estimates' errors are influence'e, and move the residuals by ``slopes``. Three terms of the
    series in the unit's leverage stay finite where one unit alone fits a coefficient.
    """
    resid = e
    for _ in range(3):
        shifts = panel.sums(influence * resid[:, None])
        resid = e + np.einsum("ij,ij->i", slopes, shifts[panel.unit])
    return resid


def _unit_and_pair_terms(panel: Panel, e: Array, moments: MomentConditions) -> tuple[Array, Array]:
    """Return the diagonals of the E'A_rE, in columns, and the covariance that the rest adds."""
    count = panel.units
    if count * len(e) > _EXACT_ENTRIES:
        count = min(max(_PROBE_ENTRIES // count, 2), count)
    by_unit = summing_matrix(panel.unit, e)
    diagonals = gram = np.zeros(())
    for block in probe_blocks(panel.units, count, max(_BLOCK_ENTRIES // len(e), 1)):
        products = np.array([by_unit @ part for part in moments.products(by_unit.T @ block)])
        diagonals = diagonals + np.einsum("rij,ij->ir", products, block)
        flat = products.reshape(len(products), -1)
        gram = gram + flat @ flat.T
    # Probes leak this share of the other entries' squares into the diagonal.
    leak = 0 if count == panel.units else 1 / count
    return diagonals, (gram - diagonals.T @ diagonals) * (2 - leak) / (1 - leak)


def own_pair_means(problem: Problem, values: Array, e: Array) -> Array | None:
    """Return the mean of each unit's entry of E'AE for ML's forms, under one variance."""
    panel = problem.panel
    if panel is None or not len(values):
        return None
    diagonals = np.array([matrix.diagonal for matrix in short_score_matrices(problem, values)])
    return panel.sums(diagonals.T - diagonals.mean(axis=1)) * np.mean(e**2)


class PairSums:
    """The covariance of forms e'A_r e whose sparse, symmetric A_r link only different units."""

    def __init__(self, panel: Panel, matrices: Sequence[Sparse]) -> None:
        self._links = [sparse.triu(matrix, 1) for matrix in matrices]
        ends = [np.sort(panel.unit[np.array([a.row, a.col])], axis=0) for a in self._links]
        keys = [low * panel.units + high for low, high in ends]
        pairs = np.unique(np.concatenate(keys))
        self._gather = [
            sparse.csr_array(
                (a.data, (np.searchsorted(pairs, key), np.arange(a.nnz))), (len(pairs), a.nnz)
            )
            for a, key in zip(self._links, keys, strict=True)
        ]

    def covariance(self, e: Array) -> Array:
        """Return the forms' covariance matrix, or one for each column of residuals."""
        parts = zip(self._gather, self._links, strict=True)
        sums = np.array([gather @ (e[a.row] * e[a.col]) for gather, a in parts])
        return 4 * np.einsum("rp...,sp...->...rs", sums, sums)
