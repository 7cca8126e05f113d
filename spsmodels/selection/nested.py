"""Tests of a nested model: by its own covariance, the likelihood ratio, and the common factor."""

from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.regression.linear_model import OLS

from spsmodels._fitted import FittedModel
from spsmodels._messages import check_choice, warn
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import orthonormal, pseudo_inverse, residualise
from spsmodels.data import BaseModel
from spsmodels.diagnostics import Fit, SpecTestResult
from spsmodels.diagnostics.result import About
from spsmodels.estimators import Estimate, Options, fit_problem
from spsmodels.estimators.inference import Contrasts
from spsmodels.exceptions import InferenceWarning, InputError, NotApplicableError

_COMMON_FACTOR = "gamma = -rho beta, so that the SDM is a spatial error model."


def parameter_test(results: FittedModel, j: int, alpha: float = 0.05) -> tuple[float, Array]:
    """Return the p-value and the interval that the fit's summary gives for its j-th parameter."""
    estimate = results.estimate
    if estimate.distributions is not None:
        row = np.eye(1, len(estimate.params), j)
        contrast = Contrasts(estimate, estimate.distributions, row, estimate.bse[[j]])
        return float(contrast.pvalues(np.zeros(1))[0]), contrast.intervals(alpha)[0]
    margin = stats.t.isf(alpha / 2, results.df) * estimate.bse[j]
    pvalue = 2 * stats.t.sf(abs(estimate.params[j] / estimate.bse[j]), results.df)
    return float(pvalue), estimate.params[j] + np.array([-margin, margin])


def _with_rho_held(larger: Problem, smaller: FittedModel) -> Estimate:
    """Return the estimate of the larger model's beta, with rho held where the smaller has it."""
    rho = smaller.estimate.params[smaller.problem.k : smaller.problem.k_mean]
    outcome = larger.y - larger.regressors[:, larger.k :] @ rho
    instruments = larger.instruments if larger.endogenous else {}
    held = replace(larger, y=outcome, lag=False, instruments=instruments)
    return fit_problem(held, replace(smaller.estimate.options, lag_instruments=None))


def added_lags_pvalue(larger: FittedModel, smaller: FittedModel) -> float:
    """Return the p-value of the lags WX that the larger model adds, under the fits' covariance.

    It is 1 if there are none. Several lags leave Wy such weak instruments that a Wald test rejects
    far too often, so for them rho is held at the smaller model's estimate.
    """
    problem = larger.problem
    added = [j for j in problem.lagged if problem.columns[j] not in smaller.problem.columns]
    if not added:
        return 1.0
    if problem.lag and len(added) > 1:
        larger = FittedModel(larger.model, _with_rho_held(problem, smaller))
    return _joint_pvalue(larger, added)


def _joint_pvalue(results: FittedModel, places: list[int]) -> float:
    """Return the Wald p-value of these parameters, or Bonferroni's if the covariance has none."""
    estimate = results.estimate
    with suppress(NotApplicableError, np.linalg.LinAlgError):
        if estimate.distributions is not None:
            estimate.distributions.require_joint_tests()
        root = np.linalg.cholesky(estimate.cov[np.ix_(places, places)])
        wald = (np.linalg.solve(root, estimate.params[places]) ** 2).sum()
        if np.isinf(results.df):
            return float(stats.chi2.sf(wald, len(places)))
        return float(stats.f.sf(wald / len(places), len(places), results.df))
    smallest = np.min([parameter_test(results, j)[0] for j in places])
    return float(np.minimum(smallest * len(places), 1))


def _spans(problem: Problem, columns: Array) -> bool:
    """Return whether X and the effects span these columns."""
    resid = residualise(orthonormal(problem.within(problem.exog))[0], problem.within(columns))
    return bool((np.linalg.norm(resid, axis=0) <= 1e-8 * np.linalg.norm(columns, axis=0)).all())


def _generic_effect(problem: Problem) -> Array:
    """Return a random sum of the absorbed dummies. A space that holds it holds them all."""
    assert problem.effects is not None
    return problem.effects.dummies @ np.random.default_rng(0).normal(size=(problem.absorbed, 1))


def _spans_lagged_effects(problem: Problem) -> bool:
    """Return whether the model spans the lags of its absorbed effects, as nesting SEM needs."""
    return not problem.effects or _spans(problem, problem.m @ _generic_effect(problem))


def _same_effects(first: Problem, second: Problem) -> bool:
    """Return whether two problems absorb the same effects."""
    if not (first.effects and second.effects) or first.absorbed != second.absorbed:
        return first.absorbed == second.absorbed
    return not first.within_or_zero(_generic_effect(second)).any()


def _nests(full: Problem, nested: Problem) -> bool:
    """Return whether restrictions on the parameters of ``full`` give ``nested``."""
    same_m = not nested.has_error or nested.m.plain is full.m.plain
    nests_errors = nested.ar <= full.ar and nested.ma <= full.ma and same_m
    lags = [w.plain for w in full.lags]
    if nests_errors and all(w.plain in lags for w in nested.lags):
        return _spans(full, nested.exog)
    # SEM is an SDM with the common factor imposed.
    is_sem = nested.ar and not (nested.lag or nested.ma or nested.random)
    if not (is_sem and lags == [nested.m.plain] and _spans_lagged_effects(nested)):
        return False
    return _spans(full, np.hstack([nested.exog, nested.m @ nested.exog]))


def _at_nested_decay(full: Problem, nested: Problem) -> Problem:
    """Return ``full`` on the W of ``nested``, or raise if no value of its decay gives that W."""
    if not nested.uses_w:
        raise NotApplicableError(
            "The ratio is not chi-squared, because without a spillover the decay is unidentified. "
            "Use spec_test('decay')."
        )
    w = (nested.w[0] if nested.mean_uses_w else nested.m).plain
    if (value := full.decay.value_for(w) if full.decay else None) is None:
        raise NotApplicableError(
            "With an estimated decay, the larger model must estimate it, and both fits need the "
            "same Decay, though the smaller may fix it. For another W, use compare_weights()."
        )
    return full.at_decay(value, w)


def likelihood_ratio(
    problem: Problem, estimate: Estimate, restricted: LikelihoodModelResults
) -> tuple[float, float, int]:
    """Return the likelihood ratio against a nested fit, its p-value and its degrees of freedom."""
    model = getattr(restricted, "model", None)
    if isinstance(model, OLS):
        basis = orthonormal(model.exog)[0]
        nested = Problem(model.endog, basis, ("",) * basis.shape[1], problem.w, problem.m)
    elif isinstance(model, BaseModel):
        nested = model._data.problem
    else:
        raise InputError("restricted must be fitted results of spsmodels or of statsmodels' OLS.")
    if estimate.llf is None or not hasattr(restricted, "llf"):
        raise NotApplicableError("A likelihood ratio needs two ML fits. Use wald_test instead.")
    if nested.n != problem.n or not np.allclose(nested.y, problem.y, rtol=1e-12, atol=0):
        raise InputError(
            "The two fits have different outcomes, rows or weights. Fit both to the same data."
        )
    if problem.has_nickell_bias or nested.has_nickell_bias:
        raise NotApplicableError(
            "With unit effects, a dynamic panel's likelihood peaks at biased values, so its ratio "
            "is not chi-squared. Use wald_test."
        )
    if not _same_effects(problem, nested) or bool(problem.random) != bool(nested.random):
        raise InputError(
            "The two fits absorb different effects, so their likelihoods are of different "
            "contrasts. Give both the same absorb= and effects=."
        )
    if problem.decay or nested.decay:
        problem = _at_nested_decay(problem, nested)
    df = len(problem.reported_names) - len(nested.reported_names)
    if df <= 0 or not _nests(problem, nested):
        raise InputError(
            "restricted is not nested in this model: call compare_lr_test on the larger one, with "
            "the same W. For SDM against SEM use common_factor_test(); otherwise compare aic."
        )
    if problem.ar and problem.ma and not nested.has_error:
        raise NotApplicableError(
            "Against ARMA errors the ratio is not chi-squared, because their common root is "
            "unidentified under the null. Use spec_test('davies')."
        )
    if estimate.errors.robust or getattr(restricted, "cov_type", "nonrobust") != "nonrobust":
        warn(
            InferenceWarning,
            "The likelihood ratio is not robust to heteroskedasticity or serial correlation. "
            "wald_test is.",
        )
    statistic = 2 * (estimate.llf - restricted.llf)
    if statistic < -1e-6:
        warn(
            InferenceWarning, "The larger model has the lower likelihood, so it is at a local mode."
        )
    return float(statistic), float(stats.chi2.sf(statistic, df)), df


def _require_sdm(problem: Problem, unlagged: list[int]) -> None:
    """Raise unless the model is an SDM that nests SEM, if need be with a lagged constant."""
    if problem.random or problem.time_lags:
        raise NotApplicableError(
            "With random effects or dynamics, the SDM does not nest SEM. Test the static model "
            "with fixed effects."
        )
    regressors = problem.exog[:, [j for j in unlagged if j in problem.varying]]
    is_sdm = len(problem.lags) == 1 and problem.lagged and not problem.has_error
    if problem.durbin_w or not (is_sdm and _spans(problem, problem.w[0] @ regressors)):
        raise NotApplicableError(
            "The common-factor test needs an SDM with one W and every regressor lagged."
        )
    if not _spans_lagged_effects(problem):
        raise NotApplicableError(
            "SEM implies lags of the absorbed effects, which the SDM lacks, so it does not nest "
            "SEM. Put the factor in the formula, or fit SAC and test lambda."
        )


def common_factor(fit: Fit, estimate: Estimate, method: str) -> SpecTestResult:
    """Return the test that an SDM reduces to SEM, by a likelihood ratio or a Wald statistic."""
    check_choice("method", method, ("auto", "lr", "wald"))
    problem = fit.estimated_problem
    unlagged = [j for j in range(problem.k) if j not in problem.lagged]
    fit.require_straight_lag("The common-factor test", "linearity_test() first")
    _require_sdm(problem, unlagged)
    if method == "auto":
        method = "lr" if estimate.method == "ml" and not estimate.errors.robust else "wald"
    if method == "lr" and estimate.method != "ml":
        raise NotApplicableError("method='lr' needs an ML fit. Use method='wald'.")
    tested = fit.tested
    advice = "SEM is too restrictive: keep the SDM, and report its indirect effects."
    constants = [j for j in unlagged if j in problem.constants]
    lagged_constant = problem.w[0] @ problem.exog[:, constants]
    if refitted := not _spans(problem, lagged_constant):
        # SEM implies a lagged constant, which is a regressor of its own when row sums differ.
        estimate.errors.require_rows()
        problem = replace(
            problem,
            exog=np.hstack([problem.exog, lagged_constant]),
            columns=(*problem.columns, "W_Intercept"),
            lagged=problem.lagged | {problem.k: (constants[0], 0)},
        )
        estimate = fit_problem(problem, estimate.options)
        refit = f"{tested.model}, refitted with the lagged constant W1 as one more regressor"
        tested = tested._replace(model=refit, rho=float(estimate.params[problem.k]))
        # Only the refit nests SEM. The user's own SDM can fit worse than SEM does.
        advice = (
            "SEM is too restrictive beside the refit, which is not your model. Add W's row sums "
            "as a regressor that is not lagged (with a row-standardised W, a dummy for the "
            "islands), and compare again."
        )
    df = len(problem.lagged)
    if method == "lr":
        sem = replace(problem.select_columns(unlagged), m=problem.w[0], lag=False, ar=True)
        restricted = fit_problem(sem, Options(logdet=estimate.options.logdet))
        assert estimate.llf is not None and restricted.llf is not None
        statistic = max(2 * (estimate.llf - restricted.llf), 0.0)
    else:
        statistic = _common_factor_wald(problem, estimate.leading(problem.k_params))
    title = f"Common-factor test ({'likelihood ratio' if method == 'lr' else 'Wald'})"
    return About("common_factor", title, _COMMON_FACTOR).result(
        statistic=statistic,
        pvalue=stats.chi2.sf(statistic, df),
        df=df,
        details={"method": method, "refitted": refitted, "rho": float(estimate.params[problem.k])},
        tested=tested,
        advice=advice,
    )


def _common_factor_wald(problem: Problem, estimate: Estimate) -> float:
    """Return Wald's statistic for gamma + rho C beta = 0, by the delta method.

    C writes WX in terms of the model's lagged columns. It selects columns, unless a lag was dropped
    as collinear and so is a combination of those that are left.
    """
    if estimate.distributions:
        estimate.distributions.require_joint_tests()
    lagged = list(problem.lagged)
    beta = estimate.params[: lagged[0]]
    rho = estimate.params[problem.k]
    exog = problem.within(problem.exog)
    wx = problem.within(problem.w[0] @ problem.exog[:, : len(beta)])
    norms = np.linalg.norm(exog, axis=0)
    c = (np.linalg.lstsq(exog / norms, wx, rcond=None)[0] / norms[:, None])[lagged]
    c[:, problem.island_columns] = 0  # Islands' intercepts are never lagged.
    used = [j for j in range(len(beta)) if np.abs(c[:, j] * norms[lagged]).max() > 1e-8 * norms[j]]
    if used != sorted(source for source, _ in problem.lagged.values()):
        raise NotApplicableError(
            "Some lags were dropped as collinear. Use method='lr' on an ML fit."
        )
    restrictions = estimate.params[lagged] + rho * c @ beta
    jacobian = np.column_stack([rho * c, np.eye(len(lagged)), c @ beta])
    cov = jacobian @ estimate.cov @ jacobian.T
    return float(restrictions @ pseudo_inverse(cov)[0] @ restrictions)
