"""Tests of linear restrictions: one by one, term by term, and of a factor's levels in pairs."""

from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.stats.contrast import (
    ContrastResults,
    MultiCompResult,
    WaldTestResults,
    t_test_multi,
)

from spsmodels._display.inherited import EscapedTable
from spsmodels._fitted import FittedModel
from spsmodels._messages import listing, warn
from spsmodels._typing import Array
from spsmodels.data.formula.parsing import constraints
from spsmodels.estimators.inference import Contrasts
from spsmodels.exceptions import InferenceWarning, InputError, NotApplicableError
from spsmodels.results.decay import interval_in_logs, rows_of_decay


def own_contrasts(fitted: FittedModel, matrix: Array) -> Contrasts:
    """Return these combinations of the parameters, for a fit that has its own distributions."""
    estimate = fitted.estimate
    assert estimate.distributions is not None
    with np.errstate(invalid="ignore"):  # The fit has warned of any negative variance.
        std_errors = np.sqrt(((matrix @ estimate.cov) * matrix).sum(axis=1))
    return Contrasts(estimate, estimate.distributions, matrix, std_errors)


class TTest(ContrastResults):
    """statsmodels' t test, with a summary whose names stay text in HTML and LaTeX.

    The rows ``in_logs`` are multiples of a decay.
    """

    def __init__(self, test: ContrastResults, in_logs: Array | None = None) -> None:
        self.__dict__.update(test.__dict__)
        self._in_logs = np.empty(0, int) if in_logs is None else in_logs

    def _intervals_in_levels(self, alpha: float) -> Array:
        """Return the intervals that take no logs."""
        return super().conf_int(alpha)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Return the interval of each combination."""
        ends, rows = self._intervals_in_levels(alpha), self._in_logs
        ends[rows] = interval_in_logs(np.ravel(self.effect)[rows, None], ends[rows])
        return ends

    def summary(self, xname: Any = None, alpha: float = 0.05, title: Any = None) -> EscapedTable:
        """Return the table of the combinations, their tests and their intervals."""
        return EscapedTable.of(super().summary(xname, alpha, title))


class OwnTTest(TTest):
    """statsmodels' t test of R params = q, with p-values and intervals by the fit's own rules."""

    def __init__(self, test: ContrastResults, fitted: FittedModel, r: Array, q: Array) -> None:
        super().__init__(test, rows_of_decay(fitted, r))
        self._contrasts = own_contrasts(fitted, r)
        self.pvalue = self._contrasts.pvalues(np.ravel(q)).reshape(np.shape(test.pvalue))

    def _intervals_in_levels(self, alpha: float) -> Array:
        """Return the intervals that take no logs, by the fit's own rules."""
        return self._contrasts.intervals(alpha)


def pairwise(
    results: LikelihoodModelResults,
    fitted: FittedModel,
    term_name: str,
    method: Any,
    alpha: float,
    factor_labels: Any,
) -> MultiCompResult:
    """Return the t test of each pair of a factor's levels, adjusted for their number."""
    levels, coding = fitted.data.design.coding(term_name)
    labels = list(map(str, levels if factor_labels is None else factor_labels))
    if len(labels) != len(levels):
        raise InputError(f"factor_labels needs one label for each of {listing(levels, 20)}.")
    rows = coding @ np.eye(len(results.params))[fitted.labels.terms[term_name]]
    first, second = np.triu_indices(len(levels), 1)
    names = [f"{labels[j]}-{labels[i]}" for i, j in zip(first, second, strict=True)]
    contrasts = rows[second] - rows[first]
    frame = t_test_multi(results, contrasts, method=method, alpha=alpha, contrast_names=names)
    return MultiCompResult(
        result_frame=frame,
        contrasts=contrasts,
        term=term_name,
        contrast_labels=names,
        term_encoding_matrix=coding,
    )


def by_term(
    results: LikelihoodModelResults,
    fitted: FittedModel,
    skip_single: bool,
    extra_constraints: Any,
    combine_terms: Any,
    scalar: bool,
) -> WaldTestResults:
    """Return the Wald test of each term, of each combination of them, and of any others."""
    terms = dict(fitted.labels.terms)
    if fitted.estimate.has_decay:  # It cannot be 0.
        del terms["decay"]
    identity = np.eye(len(results.params))
    tests = [(name, identity[at]) for name, at in terms.items() if len(at) > 1 or not skip_single]
    for part in combine_terms or []:
        if not (at := [j for name, columns in terms.items() if part in name for j in columns]):
            raise InputError(f"No term contains {part!r}. The terms are {listing(terms, 40)}.")
        tests.append((part, identity[at]))
    tests += list(extra_constraints or [])
    rows = []
    untested = {}
    for name, constraint in tests:
        try:
            test = results.wald_test(constraint, scalar=scalar)
        except NotApplicableError as reason:
            untested[name] = reason
            rows.append((np.nan, np.nan, len(constraints(constraint, fitted.labels.names)[0])))
            continue
        # statsmodels keeps a chi-squared test's degrees of freedom in df_denom.
        df = test.df_num if results.use_t else test.df_denom
        rows.append((test.statistic, float(test.pvalue), int(df)))
    if untested:
        first = next(iter(untested.values()))
        warn(InferenceWarning, f"The rows for {listing(untested)} are NaN. {first}")
    names = [name for name, _ in tests]
    table = pd.DataFrame(rows, names, ["statistic", "pvalue", "df_constraint"])
    if results.use_t:
        table["df_denom"] = fitted.df
    return WaldTestResults(None, "F" if results.use_t else "chi2", None, table=table)
