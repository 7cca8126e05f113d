"""The public class for direct, indirect and total effects: their tables and plots."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from spsmodels._display.charts import Chart, Layer, draw_intervals
from spsmodels._display.summary import TableSummary, estimate_header, estimate_rows
from spsmodels._fitted import FittedModel
from spsmodels._memory import WORKING_COPIES, require_memory
from spsmodels._messages import (
    check_choice,
    check_choices,
    check_count,
    check_flag,
    check_level,
    resolve_seed,
    warn,
)
from spsmodels._typing import Array, Seed
from spsmodels.covariance.distributions import Student
from spsmodels.data import ModelData
from spsmodels.data.lags.groups import lag_groups
from spsmodels.data.lags.outcome import outcome_lags, refuse_outcome_lags, term_names
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.exceptions import BoundaryWarning, InferenceWarning, NotApplicableError
from spsmodels.impacts import horizons
from spsmodels.impacts.averages import AverageImpacts, normal_draws
from spsmodels.impacts.changes import Change, changes_by_variable, tangled_variables, unit_changes
from spsmodels.impacts.curved import CurvedImpacts
from spsmodels.impacts.decaying import DecayImpacts
from spsmodels.impacts.decompositions import effects_by_order, effects_by_unit
from spsmodels.impacts.lags import outcome_lag_caution, summed_over_lags
from spsmodels.impacts.multipliers import PROBES

_EFFECTS = ["direct", "indirect", "total"]


class Impacts:
    """The average effects of the regressors, from `SpatialResults.impacts`.

    Attributes
    ----------
    direct : Series
        The effect of a unit's regressor on its own outcome, feedback included.
    indirect : Series
        Its effect on all the other units' outcomes together.
    total : Series
        Their sum.

    Notes
    -----
    If a regressor x has the coefficient beta, and its lag Wx has gamma, the derivatives of E[y]
    in x form the matrix ``(I - rho W)^-1 (beta I + gamma W)``. The direct effect is the mean of its
    diagonal, and the total effect is the mean of its row sums. The error process plays no part.
    With ``lag_curve``, diag(f'(Wy)) at the observed outcomes takes the place of rho.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> impacts = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().impacts()
    >>> print(f"{impacts.direct['INC']:.2f} {impacts.indirect['INC']:.2f}")
    -1.12 -0.68
    """

    def __init__(
        self,
        fitted: FittedModel,
        by: str,
        method: str = "delta",
        nsim: int = 1000,
        rng: Seed = None,
        horizon: str = "short",
        probes: int = PROBES,
        sum_lags: bool = False,
    ) -> None:
        check_flag("sum_lags", sum_lags)
        on_map = fitted.data.unweighted.without_entrants()
        fitted.require_stable(on_map)
        check_choice("horizon", horizon, ("short", "long"))
        check_choice("by", by, ("column", "variable"))
        check_choice("method", method, ("delta", "simulation"))
        check_count("nsim", nsim, 2)
        if method == "simulation" and fitted.estimate.distributions:
            raise NotApplicableError(
                "This fit has its own critical values, which normal draws would ignore. Use "
                "method='delta'."
            )
        data, problem, matching = fitted.data, fitted.problem, fitted.data.matching
        self._matching = matching.by_unit() if isinstance(matching, PanelMatch) else matching
        self._units = self._matching.rows.labels if problem.panel else data.index
        self._df = fitted.df
        own = fitted.estimate.distributions
        self._short_run = estimate = fitted.for_delta_method
        self._distributions = own or Student(np.full(len(estimate.params), fitted.df))
        self._horizon = horizon if problem.time_lags else None
        self._outcome_lags = term_names(outcome_lags(data.design))
        if horizon == "long":
            refuse_outcome_lags(self._outcome_lags, "The long run")
        if self._horizon == "long":
            estimate = horizons.long_run(problem, estimate)

        self._notes: list[str] = []
        for note in estimate.notes:
            if note.category is BoundaryWarning:
                self._notes.append(f"These impacts rest on a fit with this warning: {note.text}")
                warn(BoundaryWarning, self._notes[-1])
        changes = self._over_time(data, self._changes(data, by), by, sum_lags)
        self._names = pd.Index(list(changes), name="variable")
        averages = DecayImpacts if problem.decay else AverageImpacts
        if problem.bend_names:
            averages = CurvedImpacts
            self._notes.append(
                "The lag is curved, so these are the impacts of small changes at the observed Wy."
            )
        self._averages = averages(on_map, estimate, list(changes.values()), probes)
        self._values, self._std_errors = self._averages.delta_method()
        table = pd.DataFrame(self._values.T, self._names, _EFFECTS)
        self.direct, self.indirect, self.total = (table[effect] for effect in _EFFECTS)
        if self._averages.multipliers.traces_probed:
            self._notes.append(
                "At this size the traces in the direct effects come from random probes."
            )

        self._draws, self._method = None, "delta method"
        can_project = len(self._averages.problem.lags) == 1 and not np.isnan(self._std_errors).any()
        follows_skew = estimate.method in ("adjusted", "prewhitened")
        follows_skew |= bool(problem.panel or problem.decay)
        self._projected = method == "delta" and follows_skew and can_project
        self._by_score_test = self._projected and estimate.score_profile is not None
        if self._by_score_test:
            self._notes.append(
                "The intervals and p-values follow rho's score test, and not the t statistics."
            )
        elif self._projected:
            self._notes.append("The intervals follow the effects' skew, so they are not symmetric.")
        if method == "simulation":
            self._require_room("nsim", nsim, problem.k_mean)
            seed = resolve_seed(rng)
            generator = np.random.default_rng(seed)
            draws = normal_draws(self._short_run.leading(self._averages.k_used), nsim, generator)
            if self._horizon == "long":
                draws = np.array([horizons.long_run_params(problem, row) for row in draws])
            self._draws = self._averages.simulate(draws)
            self._std_errors = self._draws.std(axis=0, ddof=1)
            self._method = f"simulation, {len(self._draws)} draws, rng={seed}"

    def _over_time(
        self, data: ModelData, changes: dict[str, Change], by: str, sum_lags: bool
    ) -> dict[str, Change]:
        """Return the changes as the horizon and ``sum_lags`` ask, and note what lags mean here."""
        if caution := outcome_lag_caution(data):
            self._notes.append(caution)
            warn(InferenceWarning, caution)
        if by == "column" and sum_lags:
            changes = summed_over_lags(data, changes)
        elif by == "column" and lag_groups(data.design):
            self._notes.append("Each lag has its own row. For their sum, pass sum_lags=True.")
        if not (summed := [name for name, change in changes.items() if set(change.by_lag) != {0}]):
            return changes
        if self._horizon == "short":
            self._notes.append(
                "The short run is the period of the change itself, so it leaves out the lags of "
                f"{', '.join(summed)}. horizon='long' and path() have them all."
            )
            return {name: change.at_once() for name, change in changes.items()}
        self._notes.append(
            f"The impacts of {', '.join(summed)} are summed over all lags and leads."
        )
        return changes

    def _require_room(self, argument: str, count: int, parameters: int = 0) -> None:
        """Raise TooLargeError unless so many sets of effects and parameters can be held."""
        entries = WORKING_COPIES * int(count) * (self._values.size + parameters)
        require_memory(entries, f"{argument}={count} gives that many sets of effects", "Lower it.")

    def _changes(self, data: ModelData, by: str) -> dict[str, Change]:
        """Return the changes in X whose effects are wanted, each under the name of its row."""
        if by == "variable":
            changes = changes_by_variable(data)
        else:
            varying = data.unweighted.static().varying
            changes = unit_changes(data, (j for j in varying if j not in data.problem.lagged))
            if tangled := tangled_variables(data):
                self._notes.append(
                    f"{', '.join(tangled)} feeds several columns, which cannot change one at a "
                    "time. Use impacts(by='variable')."
                )
                warn(InferenceWarning, self._notes[-1])
        if not changes:
            raise NotApplicableError(
                "The model has no regressor that varies, so it has no impacts."
            )
        return changes

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects with their standard errors, tests and intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        DataFrame
            Indexed by (effect, variable), with the columns ``estimate``, ``std_err``, ``z``,
            ``pvalue``, ``ci_lower`` and ``ci_upper``. An effect that the model fixes at 0 has
            z = 0.

        Notes
        -----
        After ``impacts(method="simulation")`` the intervals are quantiles of the draws. Otherwise
        they are symmetric, unless the model has one spatial lag of y and is a panel, has an
        estimated decay or was fitted by ``method="adjusted"``. There an interval runs from the
        least to the greatest effect over the parameters whose Wald distance from the estimates is
        within the critical value, and so follows the effect's skew. After ``fit("prewhitened")``,
        rho's part of that distance is its score statistic, and the p-value is the level at which
        the interval reaches 0.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> impacts = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().impacts()
        >>> impacts.summary_frame().loc["total"].round(2)
                  estimate  std_err     z  pvalue  ci_lower  ci_upper
        variable
        INC          -1.80     0.52 -3.46    0.00     -2.82     -0.78
        HOVAL        -0.45     0.17 -2.65    0.01     -0.79     -0.12
        """
        check_level(alpha)
        critical = self._distributions.critical_values(alpha, self._averages.involved)
        if self._projected:
            low, high = self._averages.projection_interval(critical)
        elif self._draws is not None:
            low, high = np.quantile(self._draws, [alpha / 2, 1 - alpha / 2], axis=0)
        else:
            margins = critical * self._std_errors.ravel()
            low, high = self._values.ravel() - margins, self._values.ravel() + margins
        return self._estimates().assign(ci_lower=low.ravel(), ci_upper=high.ravel())

    def _estimates(self) -> pd.DataFrame:
        """Return `summary_frame` without its intervals, which can take a search."""
        values, errors = self._values.ravel(), self._std_errors.ravel()
        z = values / np.where(errors == 0, np.inf, errors)
        index = pd.MultiIndex.from_product([_EFFECTS, self._names], names=["effect", "variable"])
        frame = pd.DataFrame({"estimate": values, "std_err": errors}, index)
        distances = self._averages.distances_to_zero() if self._by_score_test else z
        pvalues = self._distributions.pvalues(distances, self._averages.involved)
        return frame.assign(z=z, pvalue=pvalues)

    def summary(self, alpha: float = 0.05) -> TableSummary:
        """Return `summary_frame` as a table to print, with any notes below it.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.

        Returns
        -------
        statsmodels Summary
            It has ``as_text()``, ``as_html()``, ``as_latex()`` and ``as_csv()``.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> impacts = sps.SAR.from_formula("CRIME ~ INC", data, w).fit().impacts()
        >>> print(impacts.summary(alpha=0.1))
                                       Average Impacts
        ==============================================================================
        Standard errors: delta method
        ==============================================================================
                                      effect  std err       z  P>|z|    [0.05    0.95]
        ------------------------------------------------------------------------------
        Direct
          INC                        -1.5900   0.3005  -5.292  0.000  -2.0842  -1.0957
        Indirect
          INC                        -0.9223   0.4340  -2.125  0.034  -1.6361  -0.2084
        Total
          INC                        -2.5123   0.5483  -4.582  0.000  -3.4142  -1.6104
        ==============================================================================
        """
        rows = [estimate_header("effect", alpha, self._df < np.inf)]
        frame = self.summary_frame(alpha)
        cells = estimate_rows((f"  {name}" for _, name in frame.index), frame.to_numpy())
        for (effect, name), row in zip(frame.index, cells, strict=True):
            if name == self._names[0]:
                rows.append([effect.capitalize()])
            rows.append(row)
        title = "Average Impacts" + (f", {self._horizon.title()} Run" if self._horizon else "")
        lines = [("Standard errors:", self._method)]
        return TableSummary(title, ([], []), lines, rows, self._notes)

    def by_order(self, q: int = 5) -> pd.DataFrame:
        """Return the effects split by the number of steps through W that they take.

        Parameters
        ----------
        q : int
            The last order. Order 0 is the coefficient itself, and the lags WX start at order 1.

        Returns
        -------
        DataFrame
            Indexed by (variable, order), with the columns ``direct``, ``indirect`` and ``total``.

        Notes
        -----
        The orders are the terms of ``(I - rho W)^-1 = I + rho W + rho^2 W^2 + ...``. Where that
        series converges, their sums tend to the average effects as q grows.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> impacts = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().impacts()
        >>> impacts.by_order(2).loc["INC"].round(2)
               direct  indirect  total
        order
        0       -1.07      0.00  -1.07
        1        0.00     -0.43  -0.43
        2       -0.04     -0.14  -0.18
        """
        check_count("q", q, 0)
        self._require_room("q", q)
        index = pd.MultiIndex.from_product([self._names, range(q + 1)], names=["variable", "order"])
        return pd.DataFrame(np.vstack([*effects_by_order(self._averages, q)]), index, _EFFECTS)

    def by_unit(self) -> pd.DataFrame:
        """Return each unit's own effect, and the spillovers that it receives and emits.

        Returns
        -------
        DataFrame
            Indexed like the data, with three columns for each variable. ``<name>_direct`` is the
            effect of the unit's own change on itself, ``<name>_received`` that of a change in all
            other units on it, and ``<name>_emitted`` that of its change on all the others.
            A panel has a row for each unit, with its mean over the periods.

        Warns
        -----
        ApproximationWarning
            Past 10,000 connected units, where each unit's feedback comes from random probes.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> impacts = sps.SAR.from_formula("CRIME ~ INC", data, w).fit().impacts()
        >>> impacts.by_unit().head(3).round(2)
           INC_direct  INC_received  INC_emitted
        0       -1.61         -0.90        -0.50
        1       -1.62         -0.89        -0.82
        2       -1.62         -0.89        -1.05
        """
        values = np.column_stack([*effects_by_unit(self._averages)])
        columns = [f"{x}_{kind}" for x in self._names for kind in ("direct", "received", "emitted")]
        return pd.DataFrame(values, self._units, columns)

    def _islands(self) -> Array:
        """Return which rows of `by_unit` have no link at all, in either direction."""
        problem = self._averages.problem
        links = np.zeros(problem.n)
        for w in problem.all_w:
            links += w.neighbours + w.per_row(lambda one: abs(one.entries).sum(axis=0))
        return (problem.panel.sums(links) if problem.panel else links) == 0

    def path(self, periods: int = 20, alpha: float = 0.05) -> pd.DataFrame:
        """Return the effects of a lasting change in a dynamic panel, period by period.

        Parameters
        ----------
        periods : int
            The last period. Period 0 is the short run, and a stable fit tends to the long run.
        alpha : float
            One minus the level of the intervals, which come from the delta method.

        Returns
        -------
        DataFrame
            Indexed by (effect, variable, period), with the columns ``estimate``, ``std_err``,
            ``ci_lower`` and ``ci_upper``.

        Raises
        ------
        NotApplicableError
            If the model is not dynamic, or if a variable's effect differs between units, as it can
            after ``impacts(by="variable")``.

        Examples
        --------
        >>> import numpy as np
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_produc()
        >>> data = data.assign(y=np.log(data["gsp"]), x=np.log(data["emp"]))
        >>> model = sps.SAR.from_formula("y ~ x", data, w, ids="state", time="year", dynamic=True)
        >>> model.fit().impacts().path(2).loc["total"].round(2)
                         estimate  std_err  ci_lower  ci_upper
        variable period
        x        0           0.46     0.16      0.15      0.77
                 1           0.71     0.18      0.36      1.06
                 2           0.85     0.16      0.53      1.17
        """
        check_count("periods", periods)
        self._require_room("periods", periods)
        check_level(alpha)
        if self._horizon is None:
            raise NotApplicableError("Only a dynamic panel has a path of impacts: see dynamic=.")
        refuse_outcome_lags(self._outcome_lags, "The path")
        values, errors = map(np.ravel, horizons.path(self._averages, self._short_run, periods))
        margins = stats.t.isf(alpha / 2, self._df) * errors
        levels = [_EFFECTS, self._names, range(periods + 1)]
        index = pd.MultiIndex.from_product(levels, names=["effect", "variable", "period"])
        frame = pd.DataFrame({"estimate": values, "std_err": errors}, index)
        return frame.assign(ci_lower=values - margins, ci_upper=values + margins)

    def plot_path(
        self,
        variable: str | None = None,
        effect: str = "total",
        periods: int = 20,
        ax: Any = None,
        alpha: float = 0.05,
    ) -> Any:
        """Plot one effect of `path`, from the short run towards the long run.

        Parameters
        ----------
        variable : str, optional
            The variable that changes. By default the first.
        effect : {"total", "direct", "indirect"}
            The effect to draw.
        periods : int
            The last period.
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        alpha : float
            One minus the level of the band.

        Returns
        -------
        matplotlib Figure
            The path with its band, and a level at the long-run effect if the fit is stable.

        Examples
        --------
        >>> import numpy as np
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_produc()
        >>> data = data.assign(y=np.log(data["gsp"]), x=np.log(data["emp"]))
        >>> model = sps.SAR.from_formula("y ~ x", data, w, ids="state", time="year", dynamic=True)
        >>> figure = model.fit().impacts().plot_path("x", periods=10)
        >>> print(figure.axes[0].get_title())
        A lasting unit change in x
        """
        variable = self._names[0] if variable is None else variable
        check_choice("variable", variable, list(self._names))
        check_choice("effect", effect, _EFFECTS)
        frame = self.path(periods, alpha).xs(effect).xs(variable)
        ends = frame["ci_lower"], frame["ci_upper"]
        layers = [
            Layer("band", frame.index, ends, f"{100 * (1 - alpha):g}% interval"),
            Layer("line", frame.index, frame["estimate"], "effect so far"),
        ]
        title = f"A lasting unit change in {variable}"
        if (self._short_run.largest_root or 0) < 1:
            problem = self._averages.problem
            long_run = horizons.long_run(problem, self._short_run)
            lasting = [Change.lasting(change.by_lag) for change in self._averages.changes]
            limits = AverageImpacts(problem, long_run, lasting).delta_method()[0]
            limit = limits[_EFFECTS.index(effect), self._names.get_loc(variable)]
            layers.append(Layer("level", None, limit, "long run"))
        else:
            title += ": unstable, no long run"
        return Chart(title, "periods since the change", f"{effect} effect", layers).draw(ax)

    def plot(
        self, ax: Any = None, alpha: float = 0.05, variables: str | Sequence[str] | None = None
    ) -> Any:
        """Plot the effects with their intervals, each variable on a scale of its own.

        Parameters
        ----------
        ax : matplotlib Axes, one for each variable, optional
            A single Axes takes all the variables, on one scale.
        alpha : float
            One minus the level of the intervals.
        variables : str or list of str, optional
            The variables to draw. By default all.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_columbus()
        >>> impacts = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit().impacts()
        >>> [ax.get_title() for ax in impacts.plot().axes]
        ['INC', 'HOVAL']
        """
        variables = list(self._names) if variables is None else variables
        names = check_choices("variable", variables, self._names)
        frame = self.summary_frame(alpha)[["estimate", "ci_lower", "ci_upper"]]
        intervals = np.array([frame.loc[effect].loc[names] for effect in _EFFECTS])
        title = f"Average impacts, with {100 * (1 - alpha):g}% intervals"
        return draw_intervals(intervals, _EFFECTS, names, title, "effect", ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        """Return the summary as a notebook shows it."""
        return self.summary().as_html()
