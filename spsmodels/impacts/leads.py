"""The joint test that an event study's coefficients before the treatment are zero."""

from typing import NamedTuple

import numpy as np
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults

from spsmodels.core.least_squares import pseudo_inverse
from spsmodels.exceptions import NotApplicableError
from spsmodels.impacts.few_clusters import FewClusters

_FEWER = (
    "Join distant leads into one, as with event_time.clip(lower=-3), or leave the term out of "
    "durbin=."
)


class JointTest(NamedTuple):
    """An F test. Infinite ``df_denom`` make it the chi-squared test of ``df_num`` times F."""

    statistic: float
    pvalue: float
    df_num: int
    df_denom: float


def joint_test(
    results: LikelihoodModelResults, columns: list[int], clusters: FewClusters | None
) -> JointTest:
    """Return the Wald test that these coefficients are zero, or raise if it cannot be made.

    With ``clusters`` the Wald statistic is referred to Hotelling's T^2, which allows for the
    noise in inverting a covariance that was estimated from few clusters.
    """
    count = len(columns)
    cov = np.asarray(results.cov_params())[np.ix_(columns, columns)]
    if not np.isfinite(cov).all() or pseudo_inverse(cov, 1e-10)[1] < count:
        raise NotApplicableError(
            f"The fit's covariance of the {count} lead coefficients is singular, as it is with too "
            f"few clusters or treated units. {_FEWER}"
        )
    test = results.wald_test(np.eye(len(results.params))[columns])
    statistic = float(test.statistic) / (1 if results.use_t else count)
    df_denom = float(test.df_denom) if results.use_t else np.inf
    if clusters is None:
        return JointTest(statistic, float(test.pvalue), count, df_denom)
    df = min(clusters.df(columns), df_denom)
    if (df_denom := df - count + 1) < 1:
        raise NotApplicableError(
            f"The {count} lead coefficients rest on the equivalent of {df:.1f} clusters, which are "
            f"too few to test them together. {_FEWER}"
        )
    statistic *= clusters.inflation(columns) * df_denom / df
    return JointTest(statistic, float(stats.f.sf(statistic, count, df_denom)), count, df_denom)
