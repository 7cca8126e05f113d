"""A curved spatial lag, f(Wy) = rho Wy + sum_j bend_j g_j(Wy), and the equilibrium that it implies.

Each g_j is 0 at 0, is in the units of y, and has an average slope of 0 over the sample. So rho is
the average slope of f, and no coefficient but the constant depends on y's zero or its units.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline, PPoly

from spsmodels._caching import cached_property
from spsmodels._typing import Array, Map
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.linalg import Operator

# The centiles of Wy at which a piecewise line bends.
DECILES = range(10, 100, 10)
# The parameters that each kind of curve adds to rho.
BEND_NAMES = {
    "linear": (),
    "quadratic": ("bend",),
    "spline": ("bend_low", "bend_high"),
    "piecewise": tuple(f"bend_{centile}" for centile in DECILES),
}
# Harrell's (2015) places for four knots.
_KNOT_QUANTILES = (0.05, 0.35, 0.65, 0.95)
_FINER_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
# The centiles of Wy at which a slope is reported by default.
CENTILES = np.arange(5, 100, 5)
# Values of Wy that are closer than this share of their range differ only by rounding.
_TIED = 1e-7
# This reaches full precision wherever the slopes average below 0.998.
_MOST_ITERATIONS = 20_000


@dataclass(frozen=True, eq=False)
class LagCurve:
    """The functions g_j: polynomials between the ``knots``, and straight lines beyond them.

    ``coefficients`` are those of scipy's PPoly, with a last axis for j. ``centiles`` are the
    sample's Wy at `CENTILES`.
    """

    kind: str
    knots: Array
    coefficients: Array
    centiles: Array

    @classmethod
    def of(cls, kind: str, lag: Array) -> Self:
        """Return the curve of this kind for these values of Wy, which leave out the islands."""
        centiles = np.percentile(lag, CENTILES)
        knots = np.array([lag.min(), lag.max()])
        if kind == "linear":
            return cls(kind, knots, np.zeros((2, 1, 0)), centiles)
        distinct = _distinct(lag)
        if len(distinct) < len(BEND_NAMES[kind]) + 2:
            raise InputError(
                f"Wy takes only {len(distinct)} distinct values, too few for lag_curve={kind!r}. "
                "Leave lag_curve= out."
            )
        if kind == "quadratic":
            shapes = _parabola(lag)
        else:
            shapes = (_natural_splines if kind == "spline" else _hinges)(lag, distinct)
        return cls(kind, shapes.x, shapes.c, centiles)

    def finer(self, lag: Array) -> "LagCurve | None":
        """Return a spline with five other knots for these values of Wy, or None if they tie."""
        knots = np.quantile(lag, _FINER_QUANTILES)
        if len(_distinct(knots)) < len(knots):
            return None
        shapes = CubicSpline(knots, np.eye(len(knots))[:, 1:-1], bc_type="natural")
        return LagCurve("finer spline", knots, shapes.c, self.centiles)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the coefficients of the g_j."""
        numbered = tuple(f"bend_{j + 1}" for j in range(self.coefficients.shape[-1]))
        return BEND_NAMES.get(self.kind, numbered)

    def bends(self, lag: Array) -> Array:
        """Return each g_j at these values of Wy, on a new last axis."""
        shapes = PPoly(self.coefficients, self.knots)
        return _continued(shapes, lag) - _continued(shapes, np.zeros(()))

    def slope_terms(self, lag: Array) -> Array:
        """Return the derivative of f'(Wy) in rho and in each bend, on a new last axis."""
        inside = np.clip(lag, self.knots[0], self.knots[-1])
        slopes = PPoly(self.coefficients, self.knots)(inside, 1)
        return np.concatenate([np.ones((*inside.shape, 1)), slopes], axis=-1)

    def at(self, coefficients: Array) -> "LagFunction":
        """Return f for these values of rho and the bends."""
        return LagFunction(PPoly(self.coefficients @ coefficients[1:], self.knots), coefficients[0])

    def describe(self) -> str:
        """Return the summary's line on the curve."""
        if self.kind == "linear":
            return "a straight line"
        if self.kind == "quadratic":
            return "quadratic in Wy; rho is its average slope"
        if self.kind == "piecewise":
            return "straight between the deciles of Wy; rho is its average slope"
        knots = ", ".join(f"{knot:.4g}" for knot in self.knots)
        return f"spline in Wy, with knots at {knots}; rho is its average slope"


@dataclass(frozen=True, eq=False)
class LagFunction:
    """f itself: ``rho`` Wy, plus the ``bend`` that the g_j add up to."""

    bend: PPoly
    rho: float

    @cached_property
    def _level(self) -> Array:
        """The bend at 0, which f leaves to the constant."""
        return _continued(self.bend, np.zeros(()))

    def __call__(self, lag: Array) -> Array:
        return self.rho * lag + (_continued(self.bend, lag) - self._level)

    def slope(self, lag: Array) -> Array:
        """Return f' at these values of Wy."""
        return self.rho + self.bend(np.clip(lag, self.bend.x[0], self.bend.x[-1]), 1)

    @cached_property
    def steepest(self) -> tuple[float, float]:
        """The value of Wy at which f is steepest, and the slope there."""
        turns = self.bend.derivative(2).roots(extrapolate=False)
        places = np.concatenate([self.bend.x, turns[np.isfinite(turns)]])
        slopes = self.slope(places)
        j = np.abs(slopes).argmax()
        return float(places[j]), float(slopes[j])

    def contraction(self, w: Operator) -> float:
        """Return sup|f'| times the spectral radius of |W|. Below 1, y = f(Wy) + m has one solution.

        That radius is the smallest of W's norms among all weighted maximum norms.
        """
        return abs(self.steepest[1]) * w.absolute_radius

    def why_not_unique(self, w: Operator) -> str | None:
        """Return why the equilibrium on this map need not be unique, or None if it is."""
        if self.contraction(w) < 1:
            return None
        place, slope = self.steepest
        return (
            f"The fitted curve has a slope of {slope:.3g} at Wy = {place:.4g}, and a unique "
            f"equilibrium needs slopes within +/-{1 / w.absolute_radius:.4g}. So the fit has no "
            "impacts, predictions or simulations. See lag_slope() for how sure that slope is, and "
            "try another lag_curve=, or a transformation of y."
        )

    def equilibrium(self, w: Operator, inputs: Array, tol: float) -> Array:
        """Return the y that solves y = f(Wy) + ``inputs``, for each of their columns."""
        if reason := self.why_not_unique(w):
            raise NotApplicableError(reason)
        return fixed_point(self, w, inputs, tol)


def fixed_point(f: Map, w: Operator, inputs: Array, tol: float) -> Array:
    """Return the y = f(Wy) + ``inputs`` that iteration reaches, or raise if it reaches none."""
    y = inputs
    step = np.inf
    for _ in range(_MOST_ITERATIONS):
        last_y = y
        last_step = step
        y = f(w @ y) + inputs
        step = np.abs(y - last_y).max()
        if not step < 1e100:  # It explodes, and squares would soon overflow.
            break
        only_rounding = last_step <= step <= 1e-12 * np.abs(y).max()
        if step <= tol * y.std() or only_rounding:
            return y
    raise NotApplicableError(
        "y = f(Wy) + X beta + e does not settle at an equilibrium. The slope of f, times the "
        "spectral radius of W, must stay clear of 1 and -1."
    )


def _continued(shapes: PPoly, values: Array) -> Array:
    """Return the polynomials at these values, continued as straight lines beyond their ends."""
    low, high = shapes.x[[0, -1]]
    below = np.multiply.outer(np.minimum(values - low, 0), shapes(low, 1))
    above = np.multiply.outer(np.maximum(values - high, 0), shapes(high, 1))
    return shapes(np.clip(values, low, high)) + below + above


def _distinct(values: Array) -> Array:
    """Return the sorted values, without those that repeat another up to rounding."""
    ordered = np.sort(values)
    gap = _TIED * np.ptp(ordered) + 8 * np.spacing(np.abs(ordered).max())
    return ordered[np.diff(ordered, prepend=-np.inf) > gap]


def _parabola(lag: Array) -> PPoly:
    """Return the g whose slope is Wy's distance from its mean, in standard deviations."""
    low = lag.min()
    coefficients = np.array([0.5, low - lag.mean(), 0]) / lag.std()
    return PPoly(coefficients.reshape(3, 1, 1), [low, lag.max()])


def _natural_splines(lag: Array, distinct: Array) -> PPoly:
    """Return two natural cubic splines, with a slope of 1 in one tail and of 0 in the other."""
    knots = np.quantile(lag, _KNOT_QUANTILES)
    if len(_distinct(knots)) < len(knots):
        knots = np.quantile(distinct, _KNOT_QUANTILES)
    # These are 0 at the first knot, and span all such splines.
    cardinal = CubicSpline(knots, np.eye(4)[:, 1:], bc_type="natural")
    average = cardinal(np.clip(lag, knots[0], knots[-1]), 1).mean(axis=0)
    slopes = np.vstack([average, cardinal(knots[[0, -1]], 1)])
    return PPoly(cardinal.c @ np.linalg.inv(slopes)[:, 1:], knots)


def _hinges(lag: Array, distinct: Array) -> PPoly:
    """Return for each decile of Wy the broken line whose slope rises by 1 there."""
    knots = np.percentile(lag, [0, *DECILES, 100])
    if len(_distinct(knots)) < len(knots):
        knots = np.percentile(distinct, [0, *DECILES, 100])
    starts, deciles = knots[:-1, None], knots[1:-1]
    share_above = (lag[:, None] >= deciles).mean(axis=0)
    slopes = (starts >= deciles) - share_above
    levels = np.maximum(starts - deciles, 0) - share_above * (starts - knots[0])
    return PPoly(np.array([slopes, levels]), knots)
