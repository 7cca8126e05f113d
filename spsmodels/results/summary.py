"""What the summary of a fit says."""

from typing import Any

import numpy as np

from .tables import TableSummary, estimate_header, estimate_row, number

_SANDWICH = (
    "Sandwich standard errors do not cure the estimates: ML is in general inconsistent when the "
    "error variance differs between units. method='gmm' is not."
)
_HANSEN = (
    "Hansen's J rejects the moment conditions: the model or an instrument is wrong. "
    "spec_tests() can say where."
)


def estimator_name(results: Any) -> str:
    generalised = {"lambda", "theta"} & set(
        results._description.names[results._description.k_exog :]
    )
    return "GS2SLS" if results.method == "2sls" and generalised else results.method.upper()


def notes_of(results: Any) -> list[str]:
    found, description = results._estimate, results._description
    notes = [note.text for note in (*description.notes, *found.notes)]
    if (
        found.method == "ml"
        and found.cov_type == "robust"
        and len(description.names) > description.k_exog
    ):
        notes.append(_SANDWICH)
    if found.hansen is not None and found.hansen[1] and results.jtest()[1] < 0.05:
        notes.append(_HANSEN)
    return notes


def long_facts(results: Any) -> list[tuple[str, str]]:
    found, description = results._estimate, results._description
    lines = [(f"{name}:", text) for name, text in description.weights.items()]
    lines.append(("Rows matched:", description.matching))
    if description.endogenous:
        lines.append(("Endogenous:", ", ".join(description.endogenous)))
    for stage in found.first_stage:
        strength = f"F = {stage.f:.4g} on {stage.df} df, partial R2 = {stage.partial_r2:.3f}"
        lines.append(("First stage:", f"{stage.regressor}: {strength}"))
    if found.backend == "factor-free":
        lines.append(("Log-det:", "factor-free approximation (logdet='exact' avoids it)"))
    return lines


def summarise(results: Any, yname: Any, xname: Any, title: Any, alpha: float) -> TableSummary:
    found, description = results._estimate, results._description
    model = type(results.model).__name__
    left = [
        ("Dep. Variable:", str(yname or description.outcome)),
        ("Model:", model),
        ("Method:", estimator_name(results)),
        ("Covariance Type:", found.cov_type),
        ("No. Observations:", str(description.nobs)),
    ]
    right = [
        ("Pseudo R-squared:", f"{results.prsquared:.3f}"),
        ("Scale (sigma^2):", number(found.scale)),
    ]
    if found.llf is not None:
        values = {"Log-Likelihood:": found.llf, "AIC:": results.aic, "BIC:": results.bic}
        right += [(name, f"{value:.3f}") for name, value in values.items()]
    else:
        right.append(("Df Residuals:", str(results.df_resid)))
    if found.hansen is not None and found.hansen[1]:
        j, pvalue, df = results.jtest()
        right += [(f"Hansen J ({df} df):", f"{j:.3f}"), ("Prob (Hansen J):", f"{pvalue:.3f}")]
    table = np.column_stack(
        [results.params, results.bse, results.tvalues, results.pvalues, results.conf_int(alpha)]
    )
    rows = [
        estimate_row(str(n), row) for n, row in zip(xname or description.names, table, strict=True)
    ]
    return TableSummary(
        title or f"{model} Regression Results",
        (left, right),
        long_facts(results),
        [estimate_header("coef", alpha), *rows],
        notes_of(results),
    )
