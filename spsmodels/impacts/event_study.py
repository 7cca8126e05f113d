"""The public class for an event study: impacts by period, the test of the leads, and their plot."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults

from spsmodels._display.charts import Chart, Layer
from spsmodels._display.summary import TableSummary, estimate_header, estimate_rows
from spsmodels._fitted import FittedModel
from spsmodels._messages import check_choices, check_flag, listing, warn
from spsmodels.covariance import Clustered
from spsmodels.data.events import EventTerm
from spsmodels.data.formula.indicators import locate_levels
from spsmodels.data.panel.calendar.reading import CONVERT
from spsmodels.exceptions import (
    CollinearityWarning,
    DataWarning,
    InferenceWarning,
    InputError,
    NotApplicableError,
)
from spsmodels.impacts.by_period import PeriodImpacts, find_event_term
from spsmodels.impacts.few_clusters import FewClusters, ScaledStudent
from spsmodels.impacts.leads import JointTest, joint_test

_EFFECTS = ["direct", "indirect", "total"]
_DYNAMIC = (
    "The model is dynamic, so each impact is what that period adds, given the last period's "
    "outcomes. Earlier impacts carry over on top of it."
)
_NO_REFERENCE = (
    "The term has no reference period, so each coefficient is the whole gap in its period, and not "
    "a change in it. For changes, add unit effects or the treatment by itself."
)
_SEVERAL_REFERENCES = (
    "Several periods are set to zero. Other references would give other impacts, and not just "
    "shift them."
)


class EventStudy:
    """The impacts of a treatment by period, from `SpatialResults.event_study`.

    Attributes
    ----------
    direct, indirect, total : Series
        The impacts by period, as in `Impacts`. They are 0 in a reference period.
    term : str
        The term of the formula.
    references, leads : list
        The periods that the others are measured against, and those that are tested.
    leads_statistic, leads_pvalue : float
        The F test that the leads' coefficients, and those of their spatial lags, are all zero.
        They are NaN if there is no test, and the summary then says why.
    leads_df : tuple
        That test's two degrees of freedom. The second is infinite for a chi-squared test.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_produc()
    >>> data = data[data["year"].between(1977, 1982)].assign(treated=lambda d: d["state"] < "M")
    >>> formula = "unemp ~ i(year, treated, ref=1979)"
    >>> study = sps.SAR.from_formula(formula, data, w, ids="state", time="year").fit().event_study()
    >>> study.references, study.leads
    ([1979], [1977, 1978])
    """

    def __init__(
        self,
        results: LikelihoodModelResults,
        fitted: FittedModel,
        term: str | None,
        start: Any,
        small_sample: bool,
    ) -> None:
        check_flag("small_sample", small_sample)
        event = find_event_term(fitted.data, term)
        labels = event.factor.labels
        levels = _in_time_order(event)
        leads = [level for level in _before(event, levels, start) if level in event.columns]
        self.term = event.name
        self.references = [labels[level] for level in levels if level in event.references]
        self.leads = [labels[level] for level in leads]
        self._periods = pd.Index([labels[i] for i in levels], name="period", tupleize_cols=False)
        # The impacts come in the order of the term's columns, and a reference has none.
        self._rows = pd.Index(list(event.columns)).get_indexer(levels)
        self._outcome = fitted.labels.outcome
        self._spills_over = bool(fitted.problem.lag or fitted.problem.lagged)

        errors = fitted.estimate.errors
        clusters = distributions = None
        if small_sample and isinstance(errors, Clustered):
            clusters = FewClusters(fitted.problem, errors)
            distributions = fitted.estimate.distributions or _distributions(fitted, event, clusters)
        self._use_t = bool(distributions or fitted.estimate.use_t)
        self._impacts = PeriodImpacts(fitted, event, distributions)
        self.direct, self.indirect, self.total = (
            self._by_period(getattr(self._impacts, effect)) for effect in _EFFECTS
        )
        self._notes = [*self._impacts.notes, *_notes(fitted, event)]
        if text := _alphabetical_reference(event, levels):
            warn(DataWarning, text)
            self._notes.append(text)

        columns = _with_lags(fitted, [event.columns[level] for level in leads])
        test = self._test(results, columns, clusters)
        self.leads_statistic = test.statistic
        self.leads_pvalue = test.pvalue
        self.leads_df = test.df_num, test.df_denom

    def _test(
        self, results: LikelihoodModelResults, columns: list[int], clusters: FewClusters | None
    ) -> JointTest:
        """Return the test of these coefficients, or NaN after noting why there is none."""
        if not columns:
            self._notes.append(
                "There are no leads to test. Choose a later reference, or say with start= when "
                "the treatment begins."
            )
            return JointTest(np.nan, np.nan, 0, np.nan)
        try:
            return joint_test(results, columns, clusters)
        except NotApplicableError as reason:
            self._notes.append(f"The leads are not tested. {reason}")
            warn(InferenceWarning, self._notes[-1])
            return JointTest(np.nan, np.nan, len(columns), np.nan)

    def _by_period(self, table: Any) -> Any:
        """Return a Series or DataFrame of the term's columns by period, with 0 for a reference."""
        return (
            table.reset_index(drop=True).reindex(self._rows, fill_value=0.0).set_axis(self._periods)
        )

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the impacts by period, with their standard errors, tests and intervals.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals, each of which holds for its own period.

        Returns
        -------
        DataFrame
            Indexed by (effect, period), with the columns of `Impacts.summary_frame`. A reference
            period has zeros, and a p-value of 1.

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_produc()
        >>> data = data[data["year"].between(1978, 1980)].assign(treated=lambda d: d["state"] < "M")
        >>> formula = "unemp ~ i(year, treated, ref=1979)"
        >>> res = sps.SAR.from_formula(formula, data, w, ids="state", time="year").fit()
        >>> res.event_study().summary_frame().loc["direct", "std_err"].round(2).to_dict()
        {1978: 0.23, 1979: 0.0, 1980: 0.27}
        """
        frame = self._impacts.summary_frame(alpha)
        parts = {effect: self._by_period(frame.loc[effect]) for effect in _EFFECTS}
        for part in parts.values():
            part.loc[self._rows < 0, "pvalue"] = 1.0
        return pd.concat(parts, names=["effect"])

    @property
    def _test_text(self) -> str:
        """The test of the leads in a few words."""
        if np.isnan(self.leads_pvalue):
            return "not tested"
        count, df = self.leads_df
        pvalue = "p < 0.001" if self.leads_pvalue < 0.001 else f"p = {self.leads_pvalue:.3f}"
        if df == np.inf:
            return f"chi2({count}) = {count * self.leads_statistic:.2f}, {pvalue}"
        return f"F({count}, {round(df, 1):g}) = {self.leads_statistic:.2f}, {pvalue}"

    def summary(self, alpha: float = 0.05) -> TableSummary:
        """Return `summary_frame` as a table to print, under the test of the leads.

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
        >>> data, w = sps.datasets.load_produc()
        >>> data = data[data["year"].between(1978, 1980)].assign(treated=lambda d: d["state"] < "M")
        >>> formula = "unemp ~ i(year, treated, ref=1979)"
        >>> res = sps.SAR.from_formula(formula, data, w, ids="state", time="year").fit()
        >>> "Reference:     1979" in res.event_study().summary().as_text()
        True
        """
        frame = self.summary_frame(alpha)
        names = [f"  {text}" for text in self._periods.astype(str)]
        cells = iter(estimate_rows(names * len(_EFFECTS), frame.to_numpy()))
        rows = [estimate_header("effect", alpha, self._use_t)]
        for effect in _EFFECTS:
            rows += [[effect.capitalize()], *(next(cells) for _ in names)]
        lines = [
            ("Term:", self.term),
            ("Reference:", _as_text(self.references)),
            ("Leads:", _as_text(self.leads)),
            ("Test of leads:", self._test_text),
        ]
        return TableSummary("Event Study", ([], []), lines, rows, self._notes)

    def plot(self, ax: Any = None, alpha: float = 0.05, effects: Any = None) -> Any:
        """Plot the impacts by period with their intervals, under the test of the leads.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        alpha : float
            One minus the level of the intervals.
        effects : str or list of str, optional
            Any of "direct", "indirect" and "total". By default the first two, or only the first
            if the model has neither Wy nor WX.

        Returns
        -------
        matplotlib Figure

        Examples
        --------
        >>> import spsmodels as sps
        >>> data, w = sps.datasets.load_produc()
        >>> data = data[data["year"].between(1978, 1980)].assign(treated=lambda d: d["state"] < "M")
        >>> formula = "unemp ~ i(year, treated, ref=1979)"
        >>> res = sps.SAR.from_formula(formula, data, w, ids="state", time="year").fit()
        >>> print(res.event_study().plot().axes[0].get_title())
        Joint test of the leads: F(1, 32) = 0.03, p = 0.872
        """
        if effects is None:
            effects = _EFFECTS[: 1 + self._spills_over]
        frame = self.summary_frame(alpha)[["estimate", "ci_lower", "ci_upper"]]
        periods = self._periods if self._periods.dtype.kind in "iuf" else self._periods.astype(str)
        layers = [
            Layer("intervals by period", periods, frame.loc[effect].to_numpy().T, effect)
            for effect in check_choices("effect", effects, _EFFECTS)
        ]
        return Chart(
            f"Joint test of the leads: {self._test_text}",
            f"period (reference: {_as_text(self.references)})",
            f"effect on {self._outcome}, with {100 * (1 - alpha):g}% interval",
            layers,
        ).draw(ax)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        """Return the summary as a notebook shows it."""
        return self.summary().as_html()


def _as_text(periods: list[Any]) -> str:
    """Return the periods as a list in words, with dates as short as they can be."""
    return ", ".join(pd.Index(periods, tupleize_cols=False).astype(str)) or "none"


def _in_time_order(event: EventTerm) -> list[int]:
    """Return the levels that are periods, from the first to the last."""
    if (ranks := event.factor.time_ranks) is None:
        raise InputError(
            f"An event study needs the order of the periods in {event.name}, which their labels "
            f"do not tell: {listing(event.factor.labels, 4)}. {CONVERT}"
        )
    return sorted([*event.columns, *event.references], key=ranks.__getitem__)


def _alphabetical_reference(event: EventTerm, levels: list[int]) -> str | None:
    """Return a warning if the reference is only the first label, as patsy takes it in a*b."""
    if event.factor.chosen or event.references != [0] or levels[0] == 0:
        return None
    labels = event.factor.labels
    return (
        f"The reference of {event.name} is {labels[0]!r}, only because that label sorts first, and "
        "the leads are taken to end there. Choose the last period before the treatment, as in "
        f"i(period, treated, ref={labels[levels[0]]!r})."
    )


def _before(event: EventTerm, levels: list[int], start: Any) -> list[int]:
    """Return the levels before ``start``, or else those before the reference."""
    labels = [event.factor.labels[level] for level in levels]
    if start is not None:
        return levels[: locate_levels([start], labels, "start=")[0]]
    places = [i for i, level in enumerate(levels) if level in event.references]
    # In event time, a second reference may lie on either side of -1.
    usual = [
        i for i in places if isinstance(labels[i], int | float | np.number) and labels[i] == -1
    ]
    return levels[: max(usual or places, default=0)]


def _with_lags(fitted: FittedModel, columns: list[int]) -> list[int]:
    """Return these columns of X, and then their spatial lags."""
    lags = (j for j, (source, _) in fitted.problem.lagged.items() if source in columns)
    return [*columns, *lags]


def _distributions(fitted: FittedModel, event: EventTerm, clusters: FewClusters) -> ScaledStudent:
    """Return a t distribution for each of the term's coefficients. The others keep the fit's."""
    degrees = np.full(len(fitted.for_delta_method.params), fitted.df, dtype=float)
    inflation = np.ones(len(degrees))
    for j in _with_lags(fitted, list(event.columns.values())):
        degrees[j] = min(degrees[j], clusters.df([j]))
        inflation[j] = clusters.inflation([j])
    return ScaledStudent(degrees, inflation)


def _notes(fitted: FittedModel, event: EventTerm) -> list[str]:
    """Return notes on how to read the impacts, and the warnings of the fit that bear on them."""
    notes = []
    if fitted.problem.time_lags:
        notes.append(_DYNAMIC)
    if not event.references:
        notes.append(_NO_REFERENCE)
    if len(event.references) > 1:
        notes.append(_SEVERAL_REFERENCES)
    warnings = (*fitted.labels.notes, *fitted.estimate.notes)
    relevant = CollinearityWarning, InferenceWarning
    return notes + [note.text for note in warnings if note.category in relevant]
