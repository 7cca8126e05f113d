"""The values of rho that the test of Anderson and Rubin (1949) accepts, however weak it is."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import residualise
from spsmodels.estimators.iv.instruments import Instruments, build_instruments
from spsmodels.estimators.iv.wald import (
    allows_joint_tests,
    independent_groups,
    regression_on,
    scaled_meat,
    wald_statistic,
)
from spsmodels.estimators.result import Estimate
from spsmodels.exceptions import NotApplicableError

_FEWER = "Use fewer, as in fit('2sls', lag_instruments='x', w_lags=1)."


class _Moments(NamedTuple):
    """The moments g(t) = g_0 + t g_1, and their variance V(t) = V_0 + t V_1 + t^2 V_2."""

    values: Array
    variances: Array

    def statistic(self, t: float) -> float | None:
        """Return g'V^-1 g at t, or None where V is not positive definite."""
        powers = t ** np.arange(3)
        return wald_statistic(powers[:2] @ self.values, np.tensordot(powers, self.variances, 1))

    def crossings(self, critical: float) -> Array:
        """Return each t at which the statistic equals ``critical``, or V turns singular.

        The first are the roots of det(critical V - gg'), by the matrix determinant lemma.
        """
        level, slope = self.values
        cross = np.outer(level, slope)
        squares = np.array([np.outer(level, level), cross + cross.T, np.outer(slope, slope)])
        matrices = critical * self.variances - squares, self.variances
        return np.unique(np.concatenate([_singular_points(terms) for terms in matrices]))


def _singular_points(terms: Array) -> Array:
    """Return the real t at which A_0 + t A_1 + t^2 A_2 is singular, as generalised eigenvalues."""
    constant, linear, quadratic = terms / np.abs(terms).max()
    zero, identity = np.zeros_like(constant), np.eye(len(constant))
    roots = linalg.eigvals(
        np.block([[zero, identity], [-constant, -linear]]),
        np.block([[identity, zero], [zero, quadratic]]),
    )
    return roots[np.isfinite(roots) & (roots.imag == 0)].real


def _require_rho_alone(problem: Problem) -> None:
    """Raise unless rho is the only parameter that instruments must identify."""
    if len(problem.instrumented) > 1:
        raise NotApplicableError(
            "The Anderson-Rubin set is for one instrumented regressor, Wy, and this model has "
            f"{len(problem.instrumented)}. The test would have to estimate the others' "
            "coefficients, which weak instruments do not allow. See first_stage for their strength."
        )
    if problem.has_error:
        raise NotApplicableError(
            "The Anderson-Rubin set would have to take the error process as known, though its "
            "estimate rests on rho's. Fit SAR or SDM by 'prewhitened', or by '2sls' with clustered "
            "or Conley errors."
        )


def _critical_value(
    regression: Problem, estimate: Estimate, instruments: Instruments, alpha: float, form: str
) -> float:
    """Return the statistic's critical value, or raise if the covariance cannot support the test."""
    errors, basis = estimate.errors, instruments.basis
    count = instruments.excluded.shape[1]
    if estimate.distributions and count == 1:
        own = errors.distributions(regression, basis, np.eye(basis.shape[1]))
        assert own is not None
        return float(own.quantiles(alpha)[-1] ** 2)
    if not allows_joint_tests(estimate.distributions):
        raise NotApplicableError(
            f"{errors.argument()} tests one restriction at a time, and there are {count} excluded "
            f"instruments. {_FEWER}"
        )
    groups = independent_groups(regression, errors)
    if count > groups - 1:
        raise NotApplicableError(
            f"{errors.argument()} rests on about {groups:.0f} independent groups of rows, too few "
            f"to test {count} excluded instruments. {_FEWER}"
        )
    if form == "wald" and estimate.use_t:
        df = estimate.df_inference or regression.df_resid
        return float(count * stats.f.isf(alpha, count, df))
    return float(stats.chi2.isf(alpha, count))


def anderson_rubin_set(
    problem: Problem, estimate: Estimate, alpha: float, form: str
) -> list[tuple[float, float]]:
    """Return the intervals of rho at which the instruments do not explain y - rho Wy.

    The variance is from residuals on X and the instruments ("wald"), or on X alone ("score").
    """
    _require_rho_alone(problem)
    options, rho = estimate.options, estimate.params[-1]
    options.errors.require_rows()
    if estimate.distributions:  # Its own critical values are those of a t statistic.
        form = "wald"
    instruments = build_instruments(problem, options.w_lags, chosen=options.lag_instruments)
    basis, included = instruments.basis, instruments.included
    critical = _critical_value(regression_on(problem, basis), estimate, instruments, alpha, form)
    regression = regression_on(problem, basis if form == "wald" else basis[:, :included])
    lag = problem.regressors[:, -1]
    # With t = (rho - estimate) / unit, both columns have one length, and no digits cancel.
    targets = problem.within(np.column_stack([problem.y - rho * lag, -lag]))
    resid = residualise(regression.exog, targets)
    lengths = np.linalg.norm(resid, axis=0)
    unit = lengths[0] / lengths[1]
    level, slope = (resid / lengths).T
    constant, both, quadratic = (
        scaled_meat(regression, options.errors, basis, column)[included:, included:]
        for column in (level, level + slope, slope)
    )
    variances = np.array([constant, both - constant - quadratic, quadratic])
    moments = _Moments((targets / lengths).T @ instruments.excluded, variances)
    if moments.statistic(0.0) is None:
        raise NotApplicableError(
            f"Under {options.errors.argument()}, the variance of the {len(constant)} excluded "
            f"instruments' moments is not positive definite. {_FEWER}"
        )
    pieces = _accepted(moments, critical)
    return [(float(rho + unit * low), float(rho + unit * high)) for low, high in pieces]


def _accepted(moments: _Moments, critical: float) -> list[tuple[float, float]]:
    """Return the intervals of t that pass. Where V is not positive definite, nothing can fail."""
    pieces: list[tuple[float, float]] = []
    for low, high in pairwise([-np.inf, *moments.crossings(critical), np.inf]):
        inside = np.tan((np.arctan(low) + np.arctan(high)) / 2)  # Finite, even if an end is not.
        if (moments.statistic(inside) or 0) <= critical:
            joins_last = pieces and pieces[-1][1] == low
            pieces.append((pieces.pop()[0] if joins_last else low, high))
    return pieces
