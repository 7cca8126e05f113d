"""Errors that are correlated between nearby units, by a kernel (Kelejian and Prucha 2007)."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from spsmodels._messages import Note
from spsmodels._typing import Array, Sparse
from spsmodels.core import Problem
from spsmodels.core.capabilities import ALL_BUT_2SLS, Feature, Restriction
from spsmodels.covariance.base import ErrorStructure
from spsmodels.data import ModelData
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.exceptions import InferenceWarning, InputError

# Beyond this mean weight between rows, 95% intervals cover less than 90% even if the errors are
# independent. A prewhitened fit corrects for the kernel's width, and so can bear more.
_WIDE, _WIDE_IF_CORRECTED = 0.1, 0.25


def mean_weight(errors: ErrorStructure, problem: Problem) -> float:
    """Return the mean of a structure's kernel over the pairs of different rows."""
    total = errors.variance(problem, np.ones((problem.n, 1))).item()
    return (total - problem.n) / (problem.n * (problem.n - 1))


def wide_kernel_notes(weight: float, method: str, kernel: str, advice: str) -> list[Note]:
    """Return a warning if a kernel with this mean weight between rows is too wide."""
    corrected = method == "prewhitened"
    if weight <= (_WIDE_IF_CORRECTED if corrected else _WIDE):
        return []
    harm = "unreliable" if corrected else "too small, since the scores sum to zero over the map"
    text = (
        f"{kernel} covers too much of the map: its mean weight between two rows is {weight:.2f}, "
        f"where 0.05 would be usual. That makes the standard errors {harm}. {advice}"
    )
    return [Note(InferenceWarning, text)]


@dataclass(frozen=True, eq=False, kw_only=True)
class SpatialHAC(ErrorStructure):
    """The sum over pairs of rows of their scores' product, times the kernel ``w_hac``."""

    name = "hac"
    keywords = ("w_hac",)
    row_data = {"w_hac": "HAC kernel"}
    spatial = True
    restrictions = (
        Restriction(
            {Feature.PANEL},
            "{covariance} is for cross-sections. In a panel, 'driscoll-kraay' allows for "
            "correlation over space.",
        ),
        Restriction({Feature.CROSS_SECTION}, "{covariance} needs 2SLS.", ALL_BUT_2SLS, InputError),
        Restriction(
            {Feature.ERROR_PROCESS},
            "{covariance} takes the place of an error process, so it is for SAR, SDM and SLX.",
        ),
    )

    w_hac: Sparse | None = None

    @classmethod
    def read(cls, data: ModelData, **keywords: Any) -> Self:
        """Return the structure, with the user's kernel matched to the rows."""
        assert isinstance(data.matching, RowMatch)
        return cls(w_hac=data.matching.kernel(keywords.pop("w_hac")), **keywords)

    def variance(self, problem: Problem, scores: Array) -> Array:
        """Return the symmetric part of S'KS, for the scores S and the kernel K."""
        variance = scores.T @ (self.w_hac @ scores)
        return (variance + variance.T) / 2

    @property
    def typical_weight(self) -> float:
        """The kernel's sum of squares over its sum, off the diagonal."""
        assert self.w_hac is not None
        links = sparse.triu(self.w_hac + self.w_hac.T, 1).data / 2
        return float(links @ links / links.sum())

    def notes(self, problem: Problem, method: str) -> list[Note]:
        """Return a warning if the kernel covers too much of the map."""
        advice = "Narrow its bandwidth, and check that this is in the units of the coordinates."
        return wide_kernel_notes(mean_weight(self, problem), method, "The kernel w_hac", advice)

    def state(self) -> dict[str, Any]:
        """Return its fields, with the kernel as the three arrays of a CSR matrix."""
        kernel = self.w_hac
        arrays = None if kernel is None else (kernel.data, kernel.indices, kernel.indptr)
        return super().state() | {"w_hac": arrays}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """Return the structure whose `state` this is."""
        arrays = state["w_hac"]
        kernel = arrays and sparse.csr_array(arrays, shape=(len(arrays[2]) - 1,) * 2)
        return cls(**state | {"w_hac": kernel})
