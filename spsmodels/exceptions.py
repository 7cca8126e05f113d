"""The errors and warnings of spsmodels. Filter or catch them by class."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "AlignmentError",
    "ApproximationWarning",
    "BiasWarning",
    "BoundaryWarning",
    "CollinearityWarning",
    "ConvergenceWarning",
    "DataWarning",
    "EstimationError",
    "IdentificationWarning",
    "InferenceWarning",
    "InputError",
    "IslandWarning",
    "NotApplicableError",
    "SpatialWarning",
    "TooLargeError",
    "WeakInstrumentWarning",
]


class InputError(ValueError):
    """The data, the weights or an option cannot be used as given.

    It is raised for such faults as an unknown option, missing values or collinear regressors. The
    message names the fault: correct it, and call again. It is a ValueError.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w)
    >>> try:
    ...     model.fit("ols")
    ... except sps.exceptions.InputError as error:
    ...     print(error)
    Unknown method 'ols'. Use one of: 'ml', 'adjusted', '2sls', 'gmm', 'prewhitened'.
    """


class AlignmentError(InputError):
    """The rows of the data cannot be matched to the units of W.

    A wrong match gives a wrong rho without any sign of it, so this is also raised when the match is
    in doubt. Name the column that holds W's ids with ``ids=``, or choose ``align="index"`` or
    ``align="position"``.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> by_income = data.sort_values("INC")
    >>> try:
    ...     sps.SAR.from_formula("CRIME ~ INC", by_income, w)
    ... except sps.exceptions.AlignmentError as error:
    ...     print(error)
    The index is 0 to 48 in a shuffled order, and w has the ids 0 to 48, which may be labels
    or positions. Pass align='index' if W was built before the rows were sorted, or
    align='position' if it was built after.
    >>> model = sps.SAR.from_formula("CRIME ~ INC", by_income, w, align="index")
    """


class NotApplicableError(ValueError):
    """The theory of a test or method does not cover this model or fit.

    It is raised, for instance, when a test for panels is asked of a cross-section. Use the test or
    method that the message names. `spec_tests` does not raise it for a test that does not apply,
    but skips that test. It is a ValueError.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w)
    >>> try:
    ...     model.fit().spec_test("serial")
    ... except sps.exceptions.NotApplicableError as error:
    ...     print(error)
    serial is a test for panels. Pass time= to the model.
    """


class TooLargeError(MemoryError):
    """The job is past a stated size limit, and was not started.

    It is raised in place of running out of memory or time, as an exact log-determinant or the exact
    kernel test would on very large data. The message gives the limit and another way to do the job.
    It is a MemoryError.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w)
    >>> try:
    ...     model.fit().simulate(nsim=10_000_000)
    ... except sps.exceptions.TooLargeError as error:
    ...     print(error)
    rows x nsim is limited to 200,000,000. Draw in several calls, passing one Generator as
    rng.
    """


class EstimationError(RuntimeError):
    """A numerical routine failed to reach an answer.

    It is raised when I - rho W is singular, an iterative solve does not converge, or estimating
    equations have no root. Check the scaling of W, or try another method or a simpler model. It is
    a RuntimeError.

    Examples
    --------
    >>> import numpy as np
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_produc()
    >>> data["y"] = np.log(data["gsp"])
    >>> model = sps.SAR.from_formula("y ~ unemp", data, w, ids="state", time="year", dynamic="time")
    >>> try:
    ...     model.fit("adjusted")
    ... except sps.exceptions.EstimationError as error:
    ...     print(error)
    The adjusted scores have no root, as happens when y is close to a random walk, or the
    panel is short and the regressors explain little. Use method='ml' and heed its warning,
    or model the change in y.
    """


class SpatialWarning(UserWarning):
    """Base class of all warnings of spsmodels.

    Only its subclasses are raised. Filter on it to silence them all, or to turn them all into
    errors. The warnings of a fit also print below its summary, even if they were silenced.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SAC.from_formula("CRIME ~ INC + HOVAL", data, w)
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", sps.exceptions.SpatialWarning)
    ...     try:
    ...         model.fit(maxiter=1)
    ...     except sps.exceptions.SpatialWarning as warning:
    ...         print(type(warning).__name__)
    ConvergenceWarning
    """


class DataWarning(SpatialWarning):
    """The data were used in a way that may be unexpected.

    It is raised when rows are matched to W by a guess, units of W have no row, or a factor has
    levels with a single row, among other cases. Check that what the message describes is what you
    meant. If it is, say so outright, as with ``ids=``, ``align=`` or ``subset=``.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.DataWarning)
    ...     model = sps.SAR.from_formula("CRIME ~ INC", data.iloc[:40], w, align="index")
    >>> print(caught[0].message)
    9 units of w have no row in the data, and are dropped from it.
    """


class IslandWarning(DataWarning):
    """Some units have no neighbours, in a way that can change the estimates.

    It is raised when dropping rows leaves new islands, which by default get their own intercept. It
    is also raised when a row-standardised W came with islands and a dummy for them would matter:
    their lag is 0 and not an average, so rho depends on where the zero of y lies. Pass
    ``islands="intercept"`` or ``islands="drop"``.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> keep = ~data.index.isin(w.neighbors[0])
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.IslandWarning)
    ...     model = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w, subset=keep)
    >>> print(caught[0].message)
    Dropping rows left 1 more units of w without neighbours: 0. A lag of 0 would distort the
    spillovers, so they get their own intercept. To choose, pass islands='intercept', 'drop' or
    'zero'.
    """


class CollinearityWarning(DataWarning):
    """Columns that added no information were left out.

    It is raised for lagged regressors and instruments that the other columns span, and for an
    absorbed factor in which another is nested. The fit is that of the model without them, so
    nothing need be done. To choose the lags yourself, use ``durbin=`` or ``w_lags=``. Collinear
    regressors of your own raise `InputError` instead.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> data["nearby"] = w.sparse @ data["INC"].to_numpy()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.CollinearityWarning)
    ...     model = sps.SDM.from_formula("CRIME ~ INC + nearby", data, w)
    >>> print(caught[0].message)
    Dropped these lags, as collinear with other columns: 'W_INC'.
    """


class BoundaryWarning(SpatialWarning):
    """A spatial parameter is on or outside the edge of its stable interval.

    On the edge, the standard errors do not hold. With rho outside it, as 2SLS allows, the fit has
    no impacts or predictions. It is also raised for a dynamic panel that is unstable. Try another
    method, error process or W, or drop a spatial term. For a `Decay`, it says that the estimate is
    at an end of its range, or that ``k`` or ``cutoff`` leaves out real weight.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.BoundaryWarning)
    ...     res = sps.SAR.from_formula("DISCBD ~ INC + HOVAL", data, w).fit("2sls")
    >>> print(caught[0].message)
    rho = 1.138 is outside its stable interval (-1.534, 1), so the fit has no impacts or
    predictions. Weak instruments or a wrong model do this: try method='adjusted' or 'gmm'.
    """


class ConvergenceWarning(SpatialWarning, sm_exceptions.ConvergenceWarning):
    """The optimiser stopped before it converged.

    The estimates are then not reliable. Raise ``maxiter``, give ``start_params``, or try fewer
    spatial terms or another method. Filters on statsmodels' ConvergenceWarning catch it too.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.ConvergenceWarning)
    ...     res = sps.SAC.from_formula("CRIME ~ INC + HOVAL", data, w).fit(maxiter=1)
    >>> print(caught[0].message)
    The optimiser did not converge, so the estimates are not reliable. The objective may be
    flat: raise maxiter, or try fewer spatial terms or another method.
    """


class IdentificationWarning(SpatialWarning):
    """The data say little about a parameter, or about which of two is at work.

    It is raised when the likelihood is flat or has a second mode nearly as high, when lambda and
    theta nearly cancel, or when one of several spatial parameters has a confidence interval about
    as wide as its stable interval. Do not interpret that parameter alone, and consider a model with
    fewer spatial terms.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SARMA.from_formula("CRIME ~ INC + HOVAL", data, w, error="arma")
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.IdentificationWarning)
    ...     warnings.simplefilter("ignore", sps.exceptions.BoundaryWarning)
    ...     res = model.fit()
    >>> print(caught[0].message)
    lambda and theta are weakly identified: their sum is not significantly different from 0,
    and on the ridge lambda = -theta they cancel. Use error='ma' or SAC, or
    spec_test('davies') to see whether any error process is needed.
    """


class WeakInstrumentWarning(IdentificationWarning):
    """The instruments predict an endogenous regressor poorly.

    It is raised when a first-stage F statistic is below 10. The estimates are then biased, and the
    intervals too narrow. Find stronger instruments, or, if the regressor is Wy, use a method that
    does not rest on them.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.WeakInstrumentWarning)
    ...     warnings.simplefilter("ignore", sps.exceptions.BoundaryWarning)
    ...     res = sps.SAR.from_formula("X ~ INC", data, w).fit("2sls")
    >>> print(caught[0].message)
    The instruments for Wy are weak (classical first-stage F = 2.26, below 10), so estimates are
    biased and intervals too narrow. Find stronger ones; for Wy, method='adjusted', 'gmm' or
    'ml' needs none. weak_iv_interval() holds however weak they are.
    """


class InferenceWarning(SpatialWarning):
    """A standard error, p-value or effect should not be taken at face value.

    It is raised when there are few clusters, a variance is negative, a test is used where it does
    not hold its level, or simulated draws had to be left out, among other cases. Use the covariance
    or test that the message names, and distrust marginal results.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.InferenceWarning)
    ...     res = model.fit("2sls", cov_type="cluster", cov_kwds={"groups": data.index // 10})
    >>> print(caught[0].message)
    There are only 5 clusters. With so few, clustered standard errors are too small: pass
    use_t=True, and distrust marginal results.
    """


class BiasWarning(InferenceWarning):
    """This estimator is biased on these data, and another is not.

    It is raised for ML when many regressors or unequal variances shift a spatial parameter by over
    0.65 standard errors, for 2SLS and GMM with too many instruments, for panels with a lagged
    outcome whose bias is not corrected, and for a regressor that is made from Wy. Refit as the
    message says, most often with ``fit("adjusted")``.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> model = sps.SDM.from_formula("CRIME ~ INC + HOVAL + OPEN + PLUMB + DISCBD", data, w)
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.BiasWarning)
    ...     res = model.fit()
    >>> print(caught[0].message)
    ML's rho is probably too low, by about 1.1 standard errors. Many regressors or dummies
    do this, and so do unequal variances. fit('adjusted') allows for both.
    >>> res = model.fit("adjusted")
    """


class ApproximationWarning(SpatialWarning):
    """A number that is normally exact was estimated, because of the size of the data.

    It is raised past 10,000 connected units for each unit's impacts and for the standard errors of
    predicted outcomes, which then come from random probes. Allow for that noise in any one unit's
    figure. It is also raised when the factor-free log-determinant adds noticeable noise to the
    estimates: then refit with ``logdet="exact"``.

    Examples
    --------
    >>> import warnings
    >>> import spsmodels as sps
    >>> w = sps.simulate.lattice(101)
    >>> x, e = sps.simulate.innovations(2 * 101**2, rng=0).reshape(2, -1)
    >>> y = sps.simulate.outcome(w, x, e, rho=0.3)
    >>> impacts = sps.SAR.from_formula("y ~ x", {"y": y, "x": x}, w).fit("2sls").impacts()
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", sps.exceptions.ApproximationWarning)
    ...     effects = impacts.by_unit()
    >>> print(caught[0].message)
    Past 10,000 connected units, each unit's feedback is estimated from 256 random probes.
    The averages are hardly affected.
    """
