"""What the summary of a fit says."""

from collections.abc import Sequence

import numpy as np
from statsmodels.base.model import LikelihoodModelResults

from spsmodels._display.summary import TableSummary, estimate_header, estimate_rows, number
from spsmodels._fitted import FittedModel
from spsmodels._messages import check_level
from spsmodels.covariance import Clustered
from spsmodels.exceptions import InputError
from spsmodels.results.decay import describe_half_distance
from spsmodels.results.lag_curve import linearity_rows

_SANDWICH = (
    "Sandwich standard errors do not cure the estimates: ML is in general inconsistent when the "
    "error variance differs between units. method='gmm' is not."
)
_HANSEN = (
    "{author}'s J rejects the moment conditions: the model or an instrument is wrong. "
    "spec_tests() can say where."
)
_PREWHITENED = (
    "The fit assumes that the {exogenous} are unrelated to whatever the model omits, and that the "
    "filtered errors are uncorrelated beyond the {reach}. It does not need the filter to be right, "
    "or the variances to be equal."
)
_SCORE_TEST = "The p-values and intervals follow rho's score test, and not the t statistics."
_UNTESTED = "The decay has no test against 0, and its interval is symmetric in its log."
_SEARCH = (
    "The p-values of {terms} ignore the search for the decay, and are too small if there is no "
    "spillover. spec_test('decay') allows for the search."
)
_NOT_OVERWHELMING = (
    " Run it before you report one: {name} is only {z:.1f} standard errors from 0, which the "
    "search alone can give."
)
# The search for a decay hardly ever takes a true 0 this many standard errors away.
_OVERWHELMING_Z = 4
_DROPPED_SHOWN = 5


def estimator_name(fitted: FittedModel) -> str:
    """Return the method's name in tables. With an error process, 2SLS is generalised: GS2SLS."""
    method = fitted.estimate.method
    if method == "2sls" and {"lambda", "theta"} & set(fitted.labels.names[fitted.labels.k_exog :]):
        return "GS2SLS"
    names = {"adjusted": "Adjusted score", "prewhitened": "Prewhitened"}
    return names.get(method, method.upper())


def _author_of_j(fitted: FittedModel) -> str:
    """Return whose test of the overidentifying moments the fit has."""
    estimate = fitted.estimate
    return "Sargan" if estimate.method == "2sls" and not estimate.errors.robust else "Hansen"


def _search_note(fitted: FittedModel) -> str:
    """Return the caution that goes with an estimated decay, which is the last parameter."""
    names = fitted.labels.names
    if len(names) - 1 == fitted.labels.k_exog:
        return _SEARCH.format(terms="the lags WX")
    note = _SEARCH.format(terms=f"{names[-2]} and of any lags WX")
    z = abs(fitted.estimate.params[-2] / fitted.estimate.bse[-2])
    return note + _NOT_OVERWHELMING.format(name=names[-2], z=z) if z < _OVERWHELMING_Z else note


def footnotes(fitted: FittedModel) -> list[str]:
    """Return the notes under the table: the warnings of the model and the fit, and cautions."""
    estimate = fitted.estimate
    labels = fitted.labels
    notes = [note.text for note in (*labels.notes, *estimate.notes)]
    notes += estimate.cautions
    if estimate.has_decay:
        notes += [_UNTESTED, _search_note(fitted)]
    sandwich = estimate.errors.robust and not labels.panel
    if estimate.method == "ml" and sandwich and len(labels.names) > labels.k_exog:
        notes.append(_SANDWICH)
    if estimate.method == "prewhitened":
        reach = "clusters" if isinstance(estimate.errors, Clustered) else "kernel"
        exogenous = "instruments and exogenous regressors" if labels.endogenous else "regressors"
        notes.append(_PREWHITENED.format(exogenous=exogenous, reach=reach))
    if estimate.score_profile:
        notes.append(_SCORE_TEST)
    if estimate.hansen_test and estimate.hansen_test[1] < 0.05:
        notes.append(_HANSEN.format(author=_author_of_j(fitted)))
    return notes


def _lagged_instruments(chosen: Sequence[str]) -> str:
    """Return the summary's line on ``lag_instruments``."""
    if not chosen:
        return "outside instruments and their lags; no regressor is lagged"
    return f"lags of {', '.join(chosen)}; no other regressor is lagged"


def long_facts(fitted: FittedModel, alpha: float) -> list[tuple[str, str]]:
    """Return the (name, value) lines that span the table: on W, the panel and the instruments."""
    estimate = fitted.estimate
    labels = fitted.labels
    lines = [(f"{name}:", text) for name, text in labels.weights.items()]
    if estimate.has_decay:
        lines.append(("Half the weight:", describe_half_distance(fitted, alpha)))
    if labels.curve:
        lines.append(("Lag curve:", labels.curve.describe()))
    lines.append(("Rows matched:", labels.matching))
    if labels.islands:
        lines.append(("Islands:", labels.islands))
    if labels.coordinates:
        lines.append(("Coordinates:", labels.coordinates))
    for name, text in labels.panel.items():
        if name != "Likelihood" or estimate.method == "ml":
            lines.append((f"{name}:", text))
    if (root := estimate.largest_root) is not None:
        lines.append(("Largest root:", f"{root:.3f}, {'stable' if root < 1 else 'unstable'}"))
    if labels.absorbed:
        levels = (f"{name} ({count:,} levels)" for name, count in labels.absorbed.items())
        lines.append(("Absorbed:", ", ".join(levels)))
    if labels.dropped:
        more = len(labels.dropped) - _DROPPED_SHOWN
        rest = f", and {more} more in dropped_columns" if more > 0 else ""
        lines.append(("Dropped:", ", ".join(labels.dropped[:_DROPPED_SHOWN]) + rest))
    if labels.weighted_by:
        lines.append(("Weighted by:", labels.weighted_by))
    if estimate.error_filter:
        lines.append(("Filter:", estimate.error_filter))
    lines += [(f"{name}:", text) for name, text in estimate.errors.describe().items()]
    if labels.endogenous:
        lines.append(("Endogenous:", ", ".join(labels.endogenous)))
    if (chosen := estimate.options.lag_instruments) is not None:
        lines.append(("Instruments:", _lagged_instruments(chosen)))
    for stage in estimate.first_stage:
        strength = f"{'effective ' * stage.effective}F = {stage.f:.4g} on {stage.df} df"
        if stage.f_classical not in (None, stage.f):
            strength += f" (classical {stage.f_classical:.4g})"
        strength += f", partial R2 = {stage.partial_r2:.3f}"
        lines.append(("First stage:", f"{stage.regressor}: {strength}"))
    if estimate.backend == "factor-free":
        lines.append(("Log-det:", "factor-free approximation (logdet='exact' avoids it)"))
    return lines


def summarise(
    results: LikelihoodModelResults,
    fitted: FittedModel,
    yname: str | None,
    xname: Sequence[str] | None,
    title: str | None,
    alpha: float,
) -> TableSummary:
    """Return the table of `SpatialResults.summary`."""
    estimate = fitted.estimate
    labels = fitted.labels
    check_level(alpha)
    if xname is not None and len(xname) != len(labels.names):
        raise InputError(f"xname needs {len(labels.names)} names, spatial parameters included.")
    model = type(results.model).__name__
    left = [
        ("Dep. Variable:", str(yname or labels.outcome)),
        ("Model:", model),
        ("Method:", estimator_name(fitted)),
        ("Covariance Type:", estimate.errors.name),
        ("No. Observations:", str(labels.nobs)),
    ]
    right = [("Pseudo R-squared:", f"{fitted.prsquared:.3f}")]
    if labels.shows_within:
        right.append(("Within R-squared:", f"{fitted.rsquared_within:.3f}"))
    right.append(("Scale (sigma^2):", number(estimate.scale)))
    if estimate.llf is not None:
        values = {"Log-Likelihood:": estimate.llf, "AIC:": results.aic, "BIC:": results.bic}
        right += [(name, f"{value:.3f}") for name, value in values.items()]
    else:
        right.append(("Df Residuals:", str(results.df_resid)))
    if estimate.hansen_test:
        j, pvalue, df = estimate.hansen_test
        name = f"{_author_of_j(fitted)} J"
        right += [(f"{name} ({df} df):", f"{j:.3f}"), (f"Prob ({name}):", f"{pvalue:.3f}")]
    right += linearity_rows(results, fitted)
    table = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    )
    rows = estimate_rows(map(str, labels.names if xname is None else xname), table)
    return TableSummary(
        title or f"{model} Regression Results",
        (left, right),
        long_facts(fitted, alpha),
        [estimate_header("coef", alpha, results.use_t), *rows],
        footnotes(fitted),
    )
