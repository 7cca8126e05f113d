"""Reduce a fit's rows to a regression with one row for each location."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from spsmodels._typing import Array, Sparse
from spsmodels.core import Panel, Problem, Variable, locations_of, panel_of, summing_matrix
from spsmodels.core.group_effects import GroupEffects, Slopes, is_nested
from spsmodels.core.least_squares import orthonormal, residualise
from spsmodels.exceptions import NotApplicableError, TooLargeError
from spsmodels.locations import Points, locate

# Effects that cut across the locations become dense columns, with at most this many entries.
_MOST_ENTRIES = 100_000_000
# A column is gone if this share of its size is left.
_ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Controls:
    """Fixed effects, and an orthonormal basis of what the other regressors add to them."""

    effects: GroupEffects
    basis: Array

    @property
    def rank(self) -> int:
        """The number of independent columns, the constant among them."""
        return self.effects.rank + self.basis.shape[1]

    def residualise(self, values: Array) -> Array:
        """Return the residuals of least squares on all the controls."""
        return residualise(self.basis, self.effects.residualise(values))


class Sample(NamedTuple):
    """The residual at each point, and how it was formed from the rows, in words.

    The residuals are exactly zero if the controls leave only rounding errors.
    """

    points: Points
    residuals: Array
    controls: Controls
    formed: str


def _trend_weights(panel: Panel) -> Array:
    """Return the weights of the rows in their units' slopes on time: zero for a lone row."""
    centred = panel.period - panel.means(panel.period.astype(float))
    squares = panel.sums(centred**2)[panel.unit]
    return centred / np.where(squares > 0, squares, np.inf)


def _reduction(problem: Problem) -> tuple[Points, Sparse, str]:
    """Return the points, the matrix that takes the rows to them, and what it does in words."""
    locations = locations_of(problem, "The unit-root test")
    panel = problem.panel
    if not (panel and panel.unit_effects):
        means = summing_matrix(locations.codes, 1 / locations.counts[locations.codes])
        formed = "in means by location" if locations.points.n < problem.n else ""
        return locations.points, means, formed
    # The effects take each unit's level, so only changes over time matter to the fit.
    weights = _trend_weights(panel)
    periods = np.bincount(panel.unit)[panel.unit]
    units = locations.sums((periods > 1) / periods)
    kept = np.flatnonzero(units)
    slopes = summing_matrix(locations.codes, weights / np.maximum(units, 1)[locations.codes])
    points = locate(locations.points.coordinates[kept], locations.points.spherical).points
    return points, slopes.tocsr()[kept], "in each unit's slope over time"


def _controls(reduction: Sparse, columns: Array, factors: list[Array], slopes: Slopes) -> Controls:
    """Return a constant, and these columns and the absorbed terms as they reach the points."""
    n = reduction.shape[0]
    places, rows = reduction.nonzero()
    nested = [np.zeros(n, dtype=int)]
    blocks = [reduction @ columns]
    sizes = [np.linalg.norm(abs(reduction) @ np.abs(columns), axis=0)]
    averages = np.allclose(reduction.sum(axis=1), 1)
    for j, codes in enumerate(factors):
        if averages and j not in slopes and is_nested(places, codes[rows]):
            nested.append(np.zeros(n, dtype=int))
            nested[-1][places] = codes[rows]
            continue
        dummies = (reduction @ summing_matrix(codes, slopes.get(j)).T).tocsc()
        dummies = dummies[:, np.flatnonzero(abs(dummies).sum(axis=0) > _ROUNDING)]
        if n * dummies.shape[1] > _MOST_ENTRIES:
            raise TooLargeError(
                "Too many absorbed effects cut across the locations for the unit-root test to "
                "allow for them. Test the outcome and the regressors, with variable=."
            )
        blocks.append(dummies.toarray())
        sizes.append(np.linalg.norm(blocks[-1], axis=0))
    effects = GroupEffects(nested[1:] or nested)
    rest = effects.residualise(np.hstack(blocks))
    rest = rest[:, np.linalg.norm(rest, axis=0) > _ROUNDING * np.concatenate(sizes)]
    return Controls(effects, orthonormal(rest, 1e-9)[0] if rest.size else rest)


def sample_of(problem: Problem, variable: Variable | None) -> Sample:
    """Return a variable less its mean, or else the residuals of y on X and the fixed effects.

    Weights play no part, since a unit root belongs to the values in their own units.
    """
    points, reduction, formed = _reduction(problem)
    slopes: Slopes = {}
    if variable is None:
        if any(is_nested(panel_of(problem).period, x) for x in problem.unit_slopes):
            raise NotApplicableError(
                "The unit-root test looks at each unit's slope over time, which the unit trends "
                "absorb. Test the outcome and the regressors, with variable=."
            )
        values = problem.y / problem.constant
        columns = problem.static().exog / problem.constant[:, None]
        factors = problem.effects.codes if problem.effects and not problem.random else []
        slopes = problem.effects.slopes if problem.effects else {}
    else:
        values = variable.values
        columns = np.empty((problem.n, 0))
        # Units that are seen in different periods would otherwise differ by the common shocks.
        factors = [problem.panel.period] if problem.panel else []
    controls = _controls(reduction, columns, factors, slopes)
    residuals = controls.residualise(reduction @ values)
    varies = np.abs(residuals).max() > _ROUNDING * np.abs(values).max()
    return Sample(points, residuals * varies, controls, formed)
