"""Read the results of statsmodels' OLS as a fit that the tests can take."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import patsy
from statsmodels.regression.linear_model import OLS

from spsmodels._typing import Array
from spsmodels.core.least_squares import independent_columns, qr_triangle
from spsmodels.data.formula import parsing, variables
from spsmodels.data.formula.parsing import quoted
from spsmodels.data.formula.sources import Environment, FormulaCall
from spsmodels.data.frame import as_frame
from spsmodels.exceptions import InputError


def rows_used(model: OLS) -> tuple[pd.DataFrame, Array]:
    """Return the table that OLS was given, and the mask of the rows that it kept."""
    labels = model.data.row_labels
    frame = getattr(model.data, "frame", None)
    dropped = list(getattr(model.data, "missing_row_idx", []))
    total = len(model.endog) + len(dropped)
    keep = ~np.isin(np.arange(total), dropped)
    if frame is not None and len(frame := as_frame(frame)) == total:
        return frame, keep
    if not dropped:
        return pd.DataFrame(index=pd.RangeIndex(total) if labels is None else labels), keep
    if labels is None or labels.equals(pd.RangeIndex(total)[keep]):
        return pd.DataFrame(index=pd.RangeIndex(total)), keep
    return pd.DataFrame(index=labels), keep[keep]


def ols_terms(model: OLS, frame: pd.DataFrame) -> variables.TermTable:
    """Return the formula's terms, from either of statsmodels' engines, or else one a column."""
    spec = getattr(model.data, "model_spec", None) or getattr(model.data, "design_info", None)
    columns = range(model.exog.shape[1])
    if spec is None:
        return [([j], {name: []}) for j, name in enumerate(model.exog_names)]

    def columns_read(code: str) -> list[str]:
        """Return the columns of the table that an expression reads."""
        return [code] if code in frame else [n for n in parsing.names_in(code).read if n in frame]

    terms = []
    for term, span in spec.term_slices.items():
        codes = [getattr(factor, "code", None) or factor.expr for factor in term.factors]
        terms.append((columns[span], {code: columns_read(code) for code in codes if code != "1"}))
    return terms


def ols_model(results: Any, w: Any) -> OLS:
    """Return the OLS model of these results. Raise if it is none, or lacks its data or a W."""
    model = getattr(results, "model", None)
    if not isinstance(model, OLS):
        raise InputError(
            "Pass fitted results of spsmodels or of statsmodels' OLS, "
            f"not {type(model or results).__name__}."
        )
    if w is None:
        raise InputError("OLS results carry no weights. Pass w=.")
    if model.endog is None:
        raise InputError("These results have had their data removed. Fit the model again.")
    return model


def as_arguments(model: OLS, environment: Environment) -> Iterator[tuple[Any, Any, Array]]:
    """Yield (endog, exog, mask of the rows) that give a model class the same y and X.

    The formula comes first, if there is one, and then the columns of X themselves.
    """
    frame, keep = rows_used(model)
    if isinstance(text := getattr(model, "formula", None), str):
        with_numpy = environment.with_outer_namespace({"np": np})
        yield FormulaCall(text, frame, with_numpy, has_parts=False), None, keep
    kept = independent_columns(qr_triangle(np.asarray(model.exog, dtype=float)))[0]
    names = [model.endog_names, *(model.exog_names[j] for j in kept)]
    values = np.full((len(frame), len(names)), np.nan)
    values[keep] = np.column_stack([model.endog, model.exog[:, kept]])
    if model.data.row_labels is None:
        yield values[:, 0], values[:, 1:], keep
        return
    # The table's other columns may hold the ids.
    table = pd.DataFrame(frame).assign(**dict(zip(names, values.T, strict=True)))
    text = f"{quoted(names[0])} ~ " + " + ".join(["0", *map(quoted, names[1:])])
    yield FormulaCall(text, table, patsy.EvalEnvironment([])), None, keep
