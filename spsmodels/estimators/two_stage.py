"""Two-stage least squares, and its generalised form for models with an error process."""

import numpy as np

from .._typing import Array, Sparse
from ..exceptions import InputError, NotApplicableError
from .innovations import Innovations
from .instruments import Instruments, build_instruments, first_stages, weak_notes
from .moments import Moments, error_starts
from .newton import Optimum
from .problem import Estimate, FirstStage, Problem
from .projection import covariance_from, qr, scaled_inverse
from .quadratic import error_moments
from .review import review

_WEAK_ADVICE = "Find stronger ones; for Wy, method='gmm' or 'ml' needs none."


def solution_map(basis: Array, regressors: Array) -> Array:
    """C with delta = C H'y, for orthonormal instruments H."""
    q, r = qr(basis.T @ regressors)
    return np.linalg.solve(r, q.T)


def identified(problem: Problem, stages: list[FirstStage]) -> bool:
    enough = len(stages) == len(problem.instrumented)
    return enough and all(stage.partial_r2 > 1e-14 for stage in stages)


def instrument_strength(problem: Problem, instruments: Instruments) -> float:
    """The weakest first-stage F: infinite if nothing is instrumented, and 0 if there is no 2SLS."""
    stages = first_stages(problem, instruments)
    if instruments.basis.shape[1] >= problem.n or not identified(problem, stages):
        return 0.0
    return min((stage.f for stage in stages), default=np.inf)


def require_instruments(problem: Problem, instruments: Instruments) -> list[FirstStage]:
    stages = first_stages(problem, instruments)
    if not identified(problem, stages):
        raise InputError(
            f"Too few instruments: {len(problem.instrumented)} regressors are endogenous, counting "
            f"Wy, and {instruments.excluded.shape[1]} usable instruments are left once collinear "
            "ones are pruned. Add instruments= or a regressor that varies, or use method='gmm', "
            "which identifies rho without instruments."
        )
    if instruments.basis.shape[1] >= problem.n:
        raise InputError(
            f"There are as many instruments as rows ({problem.n}), so 2SLS would equal OLS. "
            "Use w_lags=1 or fewer regressors."
        )
    return stages


def fit_2sls(
    problem: Problem, cov_type: str = "robust", w_lags: int = 2, kernel: Sparse | None = None
) -> Estimate:
    instruments = build_instruments(problem, w_lags)
    stages = require_instruments(problem, instruments)
    basis = instruments.basis
    solution = solution_map(basis, problem.regressors)
    params = solution @ (problem.y @ basis)
    white = problem.residuals(params)
    converged, limits = True, []
    if problem.has_error:
        step = _Generalised(problem, basis, cov_type == "robust")
        params, cov, white, converged = step.run(white)
        limits = step.moments(white).limits
    elif cov_type == "nonrobust":
        cov = solution @ solution.T * (white @ white) / (problem.n - len(params))
    else:
        scores = basis * white[:, None]
        filling = scores.T @ (scores if kernel is None else kernel @ scores)
        cov = solution @ (filling + filling.T) @ solution.T / 2
    notes = (
        *instruments.notes,
        *weak_notes(stages, _WEAK_ADVICE),
        *review(problem, params, cov, converged, limits),
    )
    scale = float(white @ white) / (problem.n - len(params))
    return Estimate(
        "2sls",
        cov_type,
        params,
        cov,
        scale,
        notes,
        converged,
        w_lags=w_lags,
        first_stage=(*stages,),
    )


class _Generalised:
    """The steps of Kelejian and Prucha (2010), with F^-1 in place of I - lambda M."""

    def __init__(self, problem: Problem, basis: Array, robust: bool) -> None:
        self.problem, self.basis, self.robust = problem, basis, robust
        self.quadratics = error_moments(problem.m, problem.ar + problem.ma)
        if len(self.quadratics) < problem.ar + problem.ma:
            raise NotApplicableError(
                "lambda and theta cannot both be identified with this W: its powers are "
                "collinear, as in groups of equal size. Use error='ma', or SAC."
            )

    def moments(self, resid: Array) -> Moments:
        none = np.empty((len(resid), 0))
        return Moments(self.problem, resid, none, none, self.quadratics)

    def run(self, resid: Array) -> tuple[Array, Array, Array, bool]:
        """From 2SLS residuals to (parameters, covariance, innovations, converged)."""
        problem = self.problem
        variance = self.quadratics.covariance(np.full(problem.n, resid @ resid / problem.n))
        plain = np.eye(len(variance)) / variance[0, 0]
        first = self.moments(resid).minimise(plain, error_starts(problem))

        blank = np.zeros(problem.k_mean)
        e = Innovations(problem, problem.y, problem.regressors, np.append(blank, first.params))
        delta = e.values @ self._influence(e)
        moments = self.moments(problem.residuals(delta))
        weight = scaled_inverse(self._variance(delta, first)[2][len(delta) :, len(delta) :])[0]
        final = moments.minimise(weight, [first.params])

        e, jacobian, variance = self._variance(delta, final)
        k = len(delta)
        weighted = jacobian.T @ scaled_inverse(variance[k:, k:])[0]
        transform = np.zeros((problem.k_params, len(variance)))
        transform[:k, :k] = np.eye(k)
        transform[k:, k:] = -covariance_from(weighted @ jacobian) @ weighted
        return e.params, transform @ variance @ transform.T, e.values, final.converged

    def _influence(self, e: Innovations) -> Array:
        """A' with delta = A F^-1 y. With nothing to instrument, this step is feasible GLS."""
        basis = self.basis if self.problem.instrumented else qr(e.filtered)[0]
        return basis @ solution_map(basis, e.filtered).T

    def _variance(self, delta: Array, error: Optimum) -> tuple[Innovations, Array, Array]:
        """The moments' Jacobian, and the joint variance of delta and the moments."""
        problem, k = self.problem, len(delta)
        e = Innovations(problem, problem.y, problem.regressors, np.append(delta, error.params))
        images, influence = self.quadratics.apply(e.values), self._influence(e)
        jacobian = -2 * images @ e.slopes
        # Estimating delta moves the moments only through endogenous regressors.
        carried = influence @ jacobian[:, :k].T * bool(problem.instrumented)
        linear = np.column_stack([influence, carried])
        squares = e.values**2 if self.robust else np.full(problem.n, np.mean(e.values**2))
        variance = (linear.T * squares) @ linear
        variance[k:, k:] += self.quadratics.covariance(squares)
        return e, jacobian[:, k:], variance
