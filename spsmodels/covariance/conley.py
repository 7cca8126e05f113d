"""Errors that are correlated between rows within a distance of each other (Conley 1999)."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np

from spsmodels._messages import Note, check_choice, check_count, check_flag
from spsmodels._typing import Array
from spsmodels.core import Problem, locations_of, panel_of
from spsmodels.covariance.base import NEEDS_COORDS, ErrorStructure
from spsmodels.covariance.clustered import few_cluster_notes, unnested_effects
from spsmodels.covariance.spatial_hac import wide_kernel_notes
from spsmodels.data import ModelData
from spsmodels.data.panel.assembly import require_order
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.exceptions import InferenceWarning, InputError
from spsmodels.locations import Points
from spsmodels.locations.kernels import (
    KERNELS,
    cutoff_for,
    kernel_products,
    least_distance,
    mean_between_rows,
)

# By default the kernel's rows sum to this multiple of the root of the number of points. That rate
# balances Bartlett's bias, of order 1 / cutoff, with its noise, of order cutoff / sqrt(n). On real
# maps coverage peaks near this multiple, and falls once the sum is over this share of the points.
_DEFAULT_MULTIPLE, _DEFAULT_SHARE, _DEFAULT_LEAST_SUM = 1.5, 0.06, 2
# After prewhitening little correlation is left, so a narrow kernel does: one whose rows sum to
# this share of the points, within these limits. A wider one costs power.
_PREWHITENED_SHARE, _PREWHITENED_SUMS = 0.04, (2, 30)


@dataclass(frozen=True, eq=False, kw_only=True)
class Conley(ErrorStructure):
    """The sum over pairs of rows of their scores' product, times a kernel of their distance.

    A panel's periods are pooled. With ``maxlags``, the kernel links rows of one period only, and
    Bartlett's weights link each unit's own periods (Hsiang 2010).
    """

    name = "conley"
    keywords = ("cutoff", "kernel", "maxlags", "use_correction")
    serial = spatial = True
    restrictions = (*ErrorStructure.restrictions, NEEDS_COORDS)

    cutoff: float
    kernel: str = "bartlett"
    maxlags: int | None = None
    use_correction: bool = True
    # For the summary, which outlives the locations.
    printed_cutoff: str = ""

    @classmethod
    def prewhitened_keywords(cls, problem: Problem) -> dict[str, Any]:
        """Return the narrow cutoff that suits filtered residuals."""
        points = locations_of(problem, cls.argument()).points
        least, most = _PREWHITENED_SUMS
        return {"cutoff": cutoff_for(points, min(max(_PREWHITENED_SHARE * points.n, least), most))}

    @classmethod
    def read(
        cls,
        data: ModelData,
        cutoff: Any = None,
        kernel: Any = "bartlett",
        maxlags: Any = None,
        use_correction: Any = True,
        **keywords: Any,
    ) -> Self:
        """Return the structure, by default with a cutoff that suits the model's locations."""
        locations = locations_of(data.problem, cls.argument())
        kernel = kernel.lower() if isinstance(kernel, str) else kernel
        check_choice("kernel", kernel, KERNELS)
        check_flag("use_correction", use_correction)
        origin = " (the default for these locations)" if cutoff is None else ""
        if cutoff is None:
            cutoff = _default_cutoff(locations.points, kernel)
        if isinstance(cutoff, bool) or not (
            isinstance(cutoff, Real) and 0 < float(cutoff) < np.inf
        ):
            raise InputError(
                f"cutoff must be a positive number, in {locations.unit or 'the units of coords'}, "
                f"not {cutoff!r}. Leave it out to have one chosen."
            )
        return cls(
            cutoff=float(cutoff),
            kernel=str(kernel),
            maxlags=None if maxlags is None else _read_maxlags(data, maxlags),
            use_correction=bool(use_correction),
            printed_cutoff=locations.format(float(cutoff)) + origin,
            **keywords,
        )

    def variance(self, problem: Problem, scores: Array) -> Array:
        """Return S'KS, for the sums S of the scores at each location, or Hsiang's form."""
        locations = locations_of(problem, self.argument())
        points = locations.points
        if self.maxlags is None:
            return kernel_products(points, locations.sums(scores), self.cutoff, self.kernel)
        total = _serial_products(problem, scores, self.maxlags)
        for rows in panel_of(problem).grid:
            rows = rows[rows >= 0]
            sums = np.zeros((points.n, scores.shape[1]))
            np.add.at(sums, locations.codes[rows], scores[rows])
            total += kernel_products(points, sums, self.cutoff, self.kernel)
        return total

    def small_sample_factor(self, problem: Problem) -> float:
        """Return n / (n - k). As with clusters, effects within a pooled location count as one."""
        if not self.use_correction:
            return 1.0
        pooled = [locations_of(problem, self.argument()).codes] if self.maxlags is None else []
        return problem.n / (problem.n - problem.k_params - unnested_effects(problem, pooled))

    def _mean_weight(self, problem: Problem) -> float:
        """Return the mean of the kernel over space, between different rows."""
        return mean_between_rows(locations_of(problem, self.argument()), self.cutoff, self.kernel)

    def df_inference(self, problem: Problem) -> int:
        """Return one less than the number of equal clusters that have the kernel's mean."""
        clusters = problem.n / (1 + (problem.n - 1) * self._mean_weight(problem))
        return min(max(round(clusters) - 1, 1), problem.df_resid)

    @property
    def typical_weight(self) -> float:
        """The kernel's sum of squares over its sum, which is 1 unless it tapers."""
        return super().typical_weight if self.kernel == "bartlett" else 1.0

    def narrowed(self) -> Self:
        """Return it with a third of the cutoff."""
        return replace(self, cutoff=self.cutoff / 3)

    def notes(self, problem: Problem, method: str) -> list[Note]:
        """Return a warning if the kernel is too wide or too narrow, or the locations are few."""
        locations = locations_of(problem, self.argument())
        points = locations.points
        weight = self._mean_weight(problem)
        cutoff = locations.format(self.cutoff)
        unit = locations.unit or "the units of coords"
        advice = f"Use a shorter cutoff, which is in {unit}."
        if notes := wide_kernel_notes(weight, method, f"The kernel with cutoff {cutoff}", advice):
            return notes
        if points.n < problem.n and self.maxlags is None and method != "prewhitened":
            notes = few_cluster_notes([locations.codes], "locations")
        # In a cross-section any weight shows a linked pair, which saves the search for one.
        linked = weight > 1e-12 and points.n == problem.n
        if not linked and (least := least_distance(points)) > self.cutoff * (1 + 1e-9):
            text = (
                f"The cutoff {cutoff} links no two locations, of which the nearest are "
                f"{locations.format(least)} apart. So the standard errors allow for no correlation "
                f"over space. Use a longer cutoff, which is in {unit}."
            )
            notes.append(Note(InferenceWarning, text))
        return notes

    def describe(self) -> dict[str, str]:
        """Return the kernel and its cutoff, and any lags."""
        lines = {"Kernel": f"{self.kernel.capitalize()}, cutoff {self.printed_cutoff}"}
        if self.maxlags is not None:
            lines["Over time"] = (
                f"the kernel within a period, and {self.maxlags} lags within a unit"
            )
        return lines


def _default_cutoff(points: Points, kernel: str) -> float:
    """Return the default cutoff, rounded so that the summary prints it exactly."""
    row_sum = min(_DEFAULT_MULTIPLE * points.n**0.5, _DEFAULT_SHARE * points.n)
    cutoff = cutoff_for(points, max(row_sum, _DEFAULT_LEAST_SUM))
    if kernel == "uniform":  # A cylinder has the volume of a cone with three times its base.
        cutoff /= 3**0.5
    return float(f"{cutoff:.3g}")


def _read_maxlags(data: ModelData, maxlags: Any) -> int:
    """Return the number of lags, or raise unless the model is a panel whose periods allow them."""
    if not isinstance(data.matching, PanelMatch):
        raise InputError(
            "maxlags is for panels, which need time=. In a cross-section, leave it out."
        )
    check_count("maxlags", maxlags, 0)
    if maxlags:
        require_order(data.matching, "maxlags")
    return int(maxlags)


def _serial_products(problem: Problem, scores: Array, maxlags: int) -> Array:
    """Return the products of each unit's scores in different periods, with Bartlett's weights."""
    grid = panel_of(problem).grid
    half = np.zeros((scores.shape[1],) * 2)
    for lag in range(1, min(maxlags + 1, len(grid))):
        earlier, later = grid[:-lag], grid[lag:]
        both = (earlier >= 0) & (later >= 0)
        half += (1 - lag / (maxlags + 1)) * (scores[earlier[both]].T @ scores[later[both]])
    return half + half.T
