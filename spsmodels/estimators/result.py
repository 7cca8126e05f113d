"""What every estimator returns."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.covariance import ErrorStructure
from spsmodels.covariance.distributions import TDistributions
from spsmodels.estimators.decay.path import DecayPath
from spsmodels.estimators.options import Options
from spsmodels.estimators.score_profile import ScoreProfile


class FirstStage(NamedTuple):
    """The strength of the excluded instruments for one regressor.

    ``f`` is under the fit's covariance: a Wald statistic over ``df``, or else the ``effective`` F.
    """

    regressor: str
    f: float
    df: int
    partial_r2: float
    f_classical: float | None = None
    effective: bool = False

    @property
    def weakest_f(self) -> float:
        """The smaller F. A large robust one does not show that 2SLS is free of bias."""
        return self.f if self.f_classical is None else min(self.f, self.f_classical)

    @property
    def weakest_f_text(self) -> str:
        """The `weakest_f`, as a message writes it."""
        return f"{'classical ' * (self.weakest_f < self.f)}first-stage F = {self.weakest_f:.3g}"


@dataclass(frozen=True, eq=False)
class Estimate:
    """The parameters, their covariance and the warnings of a fit, with the options that made it.

    ``backend`` names the log-determinant's source, and ``lag_traces`` keeps tr G and tr G^2 from it
    for the impacts. ``hansen`` is (J, degrees of freedom). ``df_inference`` replaces the residual
    degrees of freedom in Student's t. ``largest_root`` is that of a dynamic panel.
    ``distributions`` take the place of that one t, and ``score_profile`` that of rho's t statistic.
    ``error_filter`` describes the filter of a prewhitened fit. ``cautions`` are for the summary
    alone, while ``notes`` are also raised as warnings. ``robust_effects`` says that the errors of
    fixed effects follow the covariance in predictions, as they did not in older files.
    If the last parameter is W's decay, half of the weight lies within ``half_distance``, and
    ``decay_path`` gives that distance and the spatial parameter their intervals.
    ``finer_spline`` has the fields of a spline lag's `LagCurve.finer`, then its coefficients and
    their covariance.
    """

    options: Options
    params: Array
    cov: Array
    scale: float
    notes: tuple[Note, ...] = ()
    converged: bool = True
    llf: float | None = None
    backend: str | None = None
    lag_traces: tuple[float, float] | None = None
    first_stage: tuple[FirstStage, ...] = ()
    hansen: tuple[float, int] | None = None
    use_t: bool = False
    df_inference: float | None = None
    largest_root: float | None = None
    distributions: TDistributions | None = None
    score_profile: ScoreProfile | None = None
    error_filter: str | None = None
    cautions: tuple[str, ...] = ()
    robust_effects: bool = False
    half_distance: float | None = None
    decay_path: DecayPath | None = None

    @property
    def has_decay(self) -> bool:
        """Whether the last parameter is W's decay."""
        return self.half_distance is not None

    finer_spline: tuple[dict[str, Any], Array, Array] | None = None

    @property
    def method(self) -> str:
        """The ``method`` of the fit."""
        return self.options.method

    @property
    def errors(self) -> ErrorStructure:
        """The error structure that ``cov`` assumes."""
        return self.options.errors

    @property
    def chose_t(self) -> bool:
        """Whether the user asked for Student's t, which ``distributions`` would bring unasked."""
        return self.use_t and self.distributions is None

    @property
    def bse(self) -> Array:
        """The standard errors, which are NaN where a variance is negative."""
        with np.errstate(invalid="ignore"):
            return np.sqrt(np.diag(self.cov))

    @property
    def hansen_test(self) -> tuple[float, float, int] | None:
        """Hansen's J, its p-value and its degrees of freedom; None without spare moments."""
        if self.hansen is None or not self.hansen[1]:
            return None
        statistic, df = self.hansen
        return statistic, float(stats.chi2.sf(statistic, df)), df

    def leading(self, count: int) -> "Estimate":
        """Return the estimate of the first ``count`` parameters alone."""
        return replace(self, params=self.params[:count], cov=self.cov[:count, :count])

    def with_log_last(self) -> "Estimate":
        """Return the estimate in which the last parameter is replaced by its log."""
        *others, last = self.params
        slopes = np.append(np.ones(len(others)), 1 / last)
        cov = self.cov * np.outer(slopes, slopes)
        return replace(self, params=np.append(others, np.log(last)), cov=cov)

    def without_data(self) -> "Estimate":
        """Return a copy whose error structure holds nothing about the rows."""
        return replace(self, options=replace(self.options, errors=self.errors.without_data()))
