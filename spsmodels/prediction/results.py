"""The public class for predictions and forecasts with their intervals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from spsmodels._messages import check_level
from spsmodels._typing import Array


@dataclass(frozen=True, eq=False, repr=False)
class Prediction:
    """Predictions with standard errors, from `SpatialResults.get_prediction` or ``get_forecast``.

    Attributes
    ----------
    predicted_mean : ndarray
        The predictions.
    se_mean : ndarray
        The uncertainty that comes from the estimated parameters.
    se_obs : ndarray
        That, together with the variance of the outcome itself.
    row_labels : Index
        The label of each predicted row.
    df : float
        The degrees of freedom of the intervals: infinite unless the fit has ``use_t``.

    Notes
    -----
    ``se_mean`` comes from the fit's covariance by the delta method, and includes the error in any
    estimated effects. That error follows the fit's covariance too, except for random effects. A
    shock that all the rows of a level share counts as part of the level's effect.

    ``se_obs`` adds the variance that the innovations give the outcome. For that it takes them to be
    independent with one variance, apart from any observation weights.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> prediction = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().get_prediction()
    >>> print(f"{prediction.predicted_mean[0]:.1f}")
    16.7
    >>> print(f"{prediction.se_mean[0]:.1f} {prediction.se_obs[0]:.1f}")
    4.1 11.9
    """

    predicted_mean: Array
    se_mean: Array
    se_obs: Array
    row_labels: pd.Index
    df: float = np.inf

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:
        """Return an interval for each row's mean, or for its outcome.

        Parameters
        ----------
        obs : bool
            If True, the interval is for the outcome itself, and so is wider.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        ndarray
            The lower and upper ends, in two columns.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> prediction = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().get_prediction()
        >>> prediction.conf_int(obs=True)[:2].round(1).tolist()
        [[-6.6, 39.9], [3.2, 48.2]]
        """
        check_level(alpha)
        margin = stats.t.isf(alpha / 2, self.df) * (self.se_obs if obs else self.se_mean)
        return np.column_stack([self.predicted_mean - margin, self.predicted_mean + margin])

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the predictions with both kinds of interval.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by ``row_labels``, with the columns of statsmodels: ``mean``, ``mean_se``,
            ``mean_ci_lower``, ``mean_ci_upper``, ``obs_ci_lower`` and ``obs_ci_upper``.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> prediction = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().get_prediction()
        >>> prediction.summary_frame().head(2).round(1)
           mean  mean_se  mean_ci_lower  mean_ci_upper  obs_ci_lower  obs_ci_upper
        0  16.7      4.1            8.7           24.7          -6.6          39.9
        1  25.7      3.0           19.8           31.5           3.2          48.2
        """
        intervals = self.conf_int(False, alpha), self.conf_int(True, alpha)
        values = np.column_stack([self.predicted_mean, self.se_mean, *intervals])
        ends = ["mean_ci_lower", "mean_ci_upper", "obs_ci_lower", "obs_ci_upper"]
        return pd.DataFrame(values, self.row_labels, ["mean", "mean_se", *ends])

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        """Return `summary_frame` as a notebook shows it."""
        return self.summary_frame()._repr_html_()
