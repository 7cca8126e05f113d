"""Measure a test's level on the user's own W and X."""

import inspect
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy import stats

from spsmodels._memory import WORKING_COPIES, require_memory
from spsmodels._messages import check_count, check_level, resolve_seed, warn
from spsmodels._typing import Array, Seed
from spsmodels.core import Problem
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.diagnostics.bootstrap.large_sample import is_large
from spsmodels.diagnostics.bootstrap.sampling import draw_data
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.kinds import module_for, run_test
from spsmodels.exceptions import EstimationError, InferenceWarning, NotApplicableError


@dataclass(frozen=True, repr=False, eq=False)
class SizeResult:
    """How often a test rejects in samples from its own null, as ``spec_test_size`` returns it.

    Attributes
    ----------
    kind : str
        The name of the test.
    alpha : float
        The nominal level.
    rate : float
        The share of samples with a p-value of at most ``alpha``.
    interval : tuple of float
        The exact 95% Monte Carlo interval of ``rate``.
    pvalues : ndarray
        The test's p-value in each sample.
    seed : int
        Pass it as ``rng`` to repeat the run.

    Notes
    -----
    The print calls the test too liberal or conservative only if ``interval`` excludes ``alpha``.
    Samples in which the refit or the test failed are left out, with a warning.

    Examples
    --------
    Ten samples keep this quick. It takes some hundreds to tell 5% from 10%.

    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> res = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit()
    >>> size = res.spec_test_size("moran", nsim=10, reps=19, rng=0)
    >>> print(f"{size.rate:.2f}, from {size.interval[0]:.2f} to {size.interval[1]:.2f}")
    0.00, from 0.00 to 0.31
    """

    kind: str
    alpha: float
    rate: float
    interval: tuple[float, float]
    seed: int
    pvalues: Array = field(repr=False)

    def __repr__(self) -> str:
        low, high = self.interval
        verdict = "That is consistent with the nominal level."
        if low > self.alpha:
            verdict = "The test rejects too often on this W and X: distrust a marginal rejection."
        elif high < self.alpha:
            verdict = "The test is conservative on this W and X."
        return (
            f"At the {100 * self.alpha:g}% level, {self.kind} rejected a correct model in "
            f"{self.rate:.1%} of {len(self.pvalues)} samples "
            f"(95% interval {low:.1%} to {high:.1%}).\n{verdict}"
        )


def measure_size(
    fit: Fit,
    kind: str,
    nsim: int,
    alpha: float,
    errors: str,
    rng: Seed,
    n_jobs: int | None,
    progress: bool | str,
    options: dict[str, Any],
) -> SizeResult:
    """Return how often a test rejects in ``nsim`` samples from its null model, each refitted."""
    check_count("nsim", nsim)
    require_memory(WORKING_COPIES * int(nsim), f"nsim={nsim} keeps that many p-values", "Lower it.")
    check_level(alpha)
    null_model = module_for(kind, options).null_model
    seed = resolve_seed(rng)
    reps = None if is_large(fit.problem) else 199
    options = {"reps": reps, **options, "progress": False, "n_jobs": 1}
    run_test(fit, kind, rng=seed, **options)  # A test that cannot apply says so once.
    accepted = inspect.signature(null_model).parameters
    null = null_model(fit.fixed, **{k: v for k, v in options.items() if k in accepted})
    method = "2sls" if null.problem.endogenous and fit.method != "gmm" else fit.method
    draw = draw_data(null, errors, persistent=kind != "serial")

    def refit(sample: Problem) -> Fit:
        """Return the fit of a sample, with a whole search for any decay."""
        if null.decay:
            return null.with_estimated_decay(replace(null.decay.problem, y=sample.y))
        return null.refit(sample, method)

    def pvalue(i: int) -> float:
        """Return the p-value in sample i, or NaN if the refit or the test fails."""
        generator = np.random.default_rng([seed, i])
        try:
            return run_test(refit(draw(generator)), kind, rng=generator, **options).pvalue
        except (EstimationError, NotApplicableError):
            return np.nan

    workers = Settings(n_jobs=n_jobs, progress=progress)
    pvalues = np.fromiter(workers.map(pvalue, range(nsim), f"size of {kind}"), float)
    if (failed := int(np.isnan(pvalues).sum())) == nsim:
        raise EstimationError(f"{kind} could not be computed in any simulated sample.")
    if failed:
        warn(InferenceWarning, f"{kind} failed in {failed} of {nsim} samples, which are left out.")
    pvalues = pvalues[~np.isnan(pvalues)]
    rejections = int((pvalues <= alpha).sum())
    low, high = stats.binomtest(rejections, len(pvalues)).proportion_ci()
    return SizeResult(kind, alpha, rejections / len(pvalues), (low, high), seed, pvalues)
