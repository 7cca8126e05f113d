"""The results of a fit. Saved files name ``restore_results`` by its path, which must not change."""

import os
import pickle
from collections.abc import Sequence
from dataclasses import replace
from typing import IO, Any, Literal

import numpy as np
import pandas as pd
from statsmodels.base import wrapper
from statsmodels.base.model import LikelihoodResultsWrapper
from statsmodels.iolib import summary2

from .._caching import cached_property
from .._charts import draw_panels
from .._messages import check_choice, check_count, check_flag, check_level, warn
from .._typing import Array, Seed
from ..data import DataModel
from ..data.fit_options import read_options
from ..data.new_data import NewData, Target
from ..diagnostics.bootstrap import resolve_seed
from ..diagnostics.sampling import ERROR_LAWS, Sampler
from ..estimators import Estimate, Problem, estimate
from ..exceptions import InputError, NotApplicableError, TooLargeError
from . import stored, summary
from .files import write_atomically
from .impacts import Impacts
from .prediction import Prediction, Predictor, with_intervals
from .residual_charts import CHARTS
from .tables import TableSummary
from .testing import FitResults

_MAX_SIMULATED = 200_000_000


class SpatialResults(FitResults):
    """A fitted spatial model, with all of statsmodels' ``LikelihoodModelResults``.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        X's columns, then ``W_<column>``, ``rho``, ``lambda`` and ``theta``.
    scale : float
        sigma^2. The sum of squares is divided by ``df_resid``; for ML, by n less any absorbed
        effects.
    method, cov_type : str
    converged : bool
    nobs, df_model, df_resid : int
    """

    @property
    def resid(self) -> Array:
        """The residuals u = y - `fittedvalues`."""
        problem = self._fit.problem
        return problem.residuals(self._estimate.params) / problem.ones

    @property
    def fittedvalues(self) -> Array:
        """rho W y + X beta and any absorbed effects, with the observed Wy. Compare `predict`."""
        return self.model._data.unweighted.y - self.resid

    @property
    def innovations(self) -> Array:
        """The residuals e that are left once the error process is filtered out."""
        return self._fit.innovations / self._fit.problem.ones

    @property
    def estimated_effects(self) -> pd.DataFrame:
        """The sum of each row's absorbed effects, in one column, as in linearmodels."""
        problem = self._fit.problem
        if not problem.effects:
            raise AttributeError("The model absorbs no effects: see absorb=.")
        values = problem.offset(self._estimate.params) / problem.ones
        return pd.DataFrame({"estimated_effects": values}, self.model._data.index)

    @cached_property
    def prsquared(self) -> float:
        """Pseudo R-squared: the squared correlation of y with `fittedvalues`."""
        y, fitted = self.model._data.unweighted.y, self.fittedvalues
        return float(np.corrcoef(y, fitted)[0, 1] ** 2) if fitted.std() > 1e-9 * y.std() else 0.0

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> TableSummary:
        """The table of the fit, with ``as_text()``, ``as_html()`` and ``as_latex()``.

        Parameters
        ----------
        yname, xname, title : optional
            Other names for the outcome, the parameters and the table.
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels Summary
        """
        check_level(alpha)
        if xname is not None and len(xname) != len(self.params):
            raise InputError(f"xname needs {len(self.params)} names, spatial parameters included.")
        return summary.summarise(
            self, self.prsquared, yname, None if xname is None else list(xname), title, alpha
        )

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> summary2.Summary:
        """The fit in statsmodels' ``summary2`` form. The arguments are as in `summary`."""
        table = summary2.Summary()
        table.add_base(self, alpha, float_format, title, xname or list(self._labels.names), yname)
        for text in [*map(" ".join, summary.long_facts(self)), *summary.notes_of(self)]:
            table.add_text(text)
        return table

    def get_robustcov_results(
        self, cov_type: str = "HC1", use_t: bool | None = None, **cov_kwds: Any
    ) -> "SpatialResultsWrapper":
        """The same estimates with another covariance, as new results.

        Parameters
        ----------
        cov_type : str
            Any that ``fit`` takes for this method.
        use_t : bool, optional
            By default, as in these results.
        **cov_kwds
            As in ``fit``, and ``w_hac``.

        Returns
        -------
        SpatialResults
        """
        old, problem = self._estimate, self.model._data.problem
        options = read_options(
            self.model,
            old.method,
            cov_type,
            w_lags=old.w_lags,
            logdet=old.logdet,
            cov_kwds=cov_kwds,
            moments=old.moments,
        )
        # ML may have been started at another mode than its own search finds.
        start = old.params if old.method == "ml" else None
        new = estimate(
            problem, replace(options, start=start, weighting=old.weighting or old.cov_type)
        )
        if (np.abs(new.params - old.params) > 0.05 * np.sqrt(np.abs(np.diag(old.cov)))).any():
            raise NotApplicableError(
                "A refit does not return to these estimates, so they have no other covariance "
                "here. Pass cov_type= to fit()."
            )
        # The old fit's warnings have been raised already, and stay in the summary.
        added = tuple(note for note in new.notes if note not in old.notes)
        for note in added:
            warn(*note)
        found = replace(
            new,
            params=old.params,
            notes=(*old.notes, *added),
            use_t=bool(self.use_t if use_t is None else use_t),
        )
        return SpatialResultsWrapper(SpatialResults(self.model, found))

    def _require_stable(self, problem: Problem) -> Problem:
        if not problem.lag_filter(self._estimate.params).stable:
            raise NotApplicableError(
                "rho is outside the stable interval of W, so the model has no equilibrium. Refit "
                "with method='adjusted' or 'ml'; for a new W, scale it like the one in the fit."
            )
        return problem

    def simulate(
        self,
        nsim: int = 1,
        rng: Seed = None,
        errors: Literal["normal", "wild", "resample"] = "normal",
    ) -> pd.DataFrame:
        """Draw outcomes from the fitted model, with the regressors as observed.

        Parameters
        ----------
        nsim : int
        rng : int or Generator, optional
        errors : {"normal", "wild", "resample"}
            Normal innovations with variance ``scale``; the fitted ones with random signs, which
            keeps their variances; or the fitted ones resampled, which keeps their shape.

        Returns
        -------
        DataFrame
            Indexed like the data, with one column for each draw.
        """
        check_count("nsim", nsim)
        check_choice("errors", errors, ERROR_LAWS)
        if nsim * self.nobs > _MAX_SIMULATED:
            raise TooLargeError(
                f"rows x nsim is limited to {_MAX_SIMULATED:,}. Draw in several calls, passing one "
                "Generator as rng."
            )
        self._require_stable(self._fit.problem)
        generator = np.random.default_rng(resolve_seed(rng))
        draws = Sampler(replace(self._fit, classic=True), 1e-12).outcomes(
            errors, generator, nsim, self.scale
        )
        return pd.DataFrame(draws / self._fit.problem.ones[:, None], self.model._data.index)

    def impacts(
        self,
        by: Literal["column", "variable"] = "column",
        method: Literal["delta", "simulation"] = "delta",
        nsim: int = 1000,
        rng: Seed = None,
    ) -> Impacts:
        """The direct, indirect and total effects of the regressors.

        Parameters
        ----------
        by : {"column", "variable"}
            "variable" averages each data column's effect through all the terms that it feeds.
        method : {"delta", "simulation"}
            The source of the standard errors and intervals. After an adjusted fit with one lag,
            the intervals of "delta" follow the effects' skew.
        nsim, rng
            For the simulation.

        Returns
        -------
        Impacts
        """
        self._require_stable(self._fit.problem)
        return Impacts(self.model._data, self._estimate, self._df_t, by, method, nsim, rng)

    def _to_predict(
        self, exog: Any, w: Any, conditional: bool, errors: bool, w_error: Any, ids: Any, align: str
    ) -> Target:
        """``errors`` says that the error process and the variances will be needed."""
        check_flag("conditional", conditional)
        data = self.model._data
        if w is None and w_error is not None:
            raise InputError("w_error= describes another map, so it needs w= too.")
        if exog is None:
            if w is not None:
                raise InputError("Pass the data of the new map together with w=.")
            target = Target.of_fit(data)
        else:
            new = NewData(data, exog, ids, align, outcome=conditional, errors=errors)
            if w is not None:
                target = new.on_map(w, w_error)
            elif conditional or data.problem.lag or data.problem.lagged or new.has_units_of_fit:
                target = new.on_own_map()
            else:
                target = new.as_points()
        if target.on_map:
            self._require_stable(target.on_map)
        return target

    def predict(
        self,
        exog: Any = None,
        w: Any = None,
        *,
        conditional: bool = False,
        w_error: Any = None,
        ids: Any = None,
        align: Literal["auto", "index", "position"] = "auto",
    ) -> Any:
        """The reduced-form mean, spillovers included, or the best predictor of unknown outcomes.

        Parameters
        ----------
        exog : DataFrame or array, optional
            New data for every unit, or any rows if the mean needs no W, as in SEM. The fitted
            formula's transforms are reused.
        w : weights, optional
            Another map. It is normalised as the model's W was.
        conditional : bool
            Predict the units whose outcome is NaN in ``exog``, given all the others. Known
            outcomes come back as they are.
        w_error : weights, optional
            For another map, if the model has its own.
        ids, align
            How the new rows are matched. By default, as the model's were.

        Returns
        -------
        Series, or ndarray for a model made from arrays
        """
        target = self._to_predict(exog, w, conditional, conditional, w_error, ids, align)
        values = Predictor(self._fit.problem, target, self._estimate.params, conditional).predict()
        return pd.Series(values, target.index) if self._labels.labelled else values

    def get_prediction(
        self,
        exog: Any = None,
        w: Any = None,
        *,
        conditional: bool = False,
        w_error: Any = None,
        ids: Any = None,
        align: Literal["auto", "index", "position"] = "auto",
    ) -> Prediction:
        """`predict`, with standard errors and intervals. It takes the same arguments.

        Returns
        -------
        Prediction
        """
        target = self._to_predict(exog, w, conditional, True, w_error, ids, align)
        found = with_intervals(self._fit.problem, target, self._estimate, conditional)
        return replace(found, df=self._df_t)

    def plot_diagnostics(self, ax: Any = None, which: str | None = None) -> Any:
        """Plot the Moran scatter, residuals against fitted, Q-Q and the profile likelihood.

        Parameters
        ----------
        ax : four matplotlib Axes, or one with ``which``, optional
            One Axes without ``which`` is replaced by the four panels.
        which : {"moran", "fitted", "qq", "profile"}, optional
            Draw only this panel.

        Returns
        -------
        matplotlib Figure
        """
        check_choice("which", which, (None, *CHARTS))
        if which is not None:
            return CHARTS[which](self._fit, self._estimate).draw(ax)
        return draw_panels([chart(self._fit, self._estimate) for chart in CHARTS.values()], ax)

    def remove_data(self) -> None:
        """Drop the data and the weights. The summary and tests on the parameters still work.

        Other results of the same model keep theirs.
        """
        self.__dict__.update(prsquared=self.prsquared, model=self.model._without_data())
        self.__dict__.pop("_fit", None)

    def save(self, fname: str | os.PathLike[str] | IO[bytes], remove_data: bool = False) -> None:
        """Store the results, to be opened by `spsmodels.load`.

        Parameters
        ----------
        fname : path or binary file
            A file at the path is replaced only once the new one is whole.
        remove_data : bool
            Leave the data and weights out of the file. These results keep them.
        """
        model = self.model._portable(remove_data)
        content = pickle.dumps(restore_results(model, self._state()), protocol=4)
        pickle.loads(content)  # A file that cannot be opened must not replace one that can.
        if isinstance(fname, str | os.PathLike):
            write_atomically(fname, content)
        else:
            fname.write(content)

    def __reduce__(self) -> tuple[Any, ...]:
        # Bound methods, such as res.spec_test, belong to this object and not to its wrapper.
        return _unwrapped, (SpatialResultsWrapper(self),)

    def _state(self) -> dict[str, Any]:
        found = stored.encode_estimate(replace(self._estimate, use_t=bool(self.use_t)))
        return {"format": stored.FORMAT_VERSION, "estimate": found, "prsquared": self.prsquared}


class SpatialResultsWrapper(LikelihoodResultsWrapper):
    """Attaches the data's labels to `SpatialResults`, as statsmodels' wrappers do."""

    _attrs = {"innovations": "rows"}
    _wrap_attrs = wrapper.union_dicts(LikelihoodResultsWrapper._wrap_attrs, _attrs)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        self._results.save(fname, remove_data)

    def __reduce__(self) -> tuple[Any, ...]:
        return restore_results, (self._results.model, self._results._state())

    def __repr__(self) -> str:
        model, method = type(self.model).__name__, summary.estimator_name(self._results)
        return f"<{model} results by {method}, n = {self.nobs}: see .summary()>"


wrapper.populate_wrapper(SpatialResultsWrapper, SpatialResults)


def _unwrapped(results: SpatialResultsWrapper) -> SpatialResults:
    return results._results


def announce(
    model: DataModel, found: Estimate, use_t: bool | None = None, disp: bool | int = False
) -> SpatialResultsWrapper:
    """The results of a new fit, with its warnings raised."""
    if use_t is not None:
        check_flag("use_t", bool(use_t) if isinstance(use_t, int) else use_t)
        found = replace(found, use_t=bool(use_t))
    if disp:
        state = "converged" if found.converged else "did not converge"
        value = "" if found.llf is None else f" Log-likelihood: {found.llf:.6f}"
        print(f"The {found.method.upper()} fit {state}.{value}")
    for note in found.notes:
        warn(*note)
    return SpatialResultsWrapper(SpatialResults(model, found))


def restore_results(model: DataModel, state: dict[str, Any]) -> SpatialResultsWrapper:
    stored.check_version(state["format"])
    results = SpatialResults(model, stored.decode_estimate(state["estimate"]))
    results.__dict__["prsquared"] = state["prsquared"]
    return SpatialResultsWrapper(results)
