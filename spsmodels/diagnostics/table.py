"""Several tests in one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.stats.multitest import multipletests

from .._messages import check_choice, check_keywords
from .._typing import Seed
from ..exceptions import NotApplicableError, TooLargeError
from .bootstrap import resolve_seed
from .fit import Fit
from .kinds import KINDS, SHARED, run_test
from .result import paragraph

MAIN_KINDS = ("bierens", "davies", "moran", "reset", "kernel")


class SpecTestTable(pd.DataFrame):
    """A DataFrame with one row per test, which prints without cutting its text short.

    Its columns are ``statistic``, ``df``, ``pvalue``, ``pvalue_holm``, ``inference`` and
    ``points_to``. A test that does not apply has NaN values, and its reason in ``points_to``.
    ``attrs["seed"]`` reproduces the table.
    """

    def __repr__(self) -> str:
        if not {"statistic", "pvalue", "pvalue_holm", "points_to"} <= set(self.columns):
            return super().__repr__()
        lines = [f"{'':8}{'statistic':>10}{'pvalue':>10}{'Holm':>10}  a rejection points to"]
        reasons = []
        for kind, row in self.iterrows():
            if np.isnan(row["pvalue"]):
                lines.append(f"{kind:<8}{'-':>10}{'-':>10}{'-':>10}  not run: see below")
                reasons.append(paragraph(f"{kind}:", row["points_to"]))
            else:
                numbers = f"{row['statistic']:10.4g}{row['pvalue']:10.3g}{row['pvalue_holm']:10.3g}"
                lines.append(f"{kind:<8}{numbers}  {row['points_to']}")
        return "\n".join(lines + reasons)

    def _repr_html_(self) -> str:
        with pd.option_context("display.max_colwidth", None):
            return self.to_html(na_rep="-", float_format="{:.4g}".format)


def run_all(
    fit: Fit,
    kinds: Sequence[str] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = None,
    **shared: Any,
) -> SpecTestTable:
    check_keywords("spec_tests", shared, ["kinds", "options", *SHARED])
    kinds = [kinds] if isinstance(kinds, str) else list(kinds or MAIN_KINDS)
    options = options or {}
    for kind in (*kinds, *options):
        check_choice("kind", kind, tuple(KINDS))
    seed, rows = resolve_seed(rng), {}
    for kind in kinds:
        try:
            test = run_test(fit, kind, **{"rng": seed, **shared, **options.get(kind, {})})
        except (NotApplicableError, TooLargeError) as reason:
            rows[kind] = np.nan, np.nan, np.nan, np.nan, "not run", str(reason)
            continue
        meaning = KINDS[kind].ABOUT.points_to
        if kind == "davies" and fit.problem.has_error:
            meaning = "the fitted error process being needed"
        rows[kind] = test.statistic, test.df or np.nan, test.pvalue, np.nan, test.inference, meaning
    columns = ["statistic", "df", "pvalue", "pvalue_holm", "inference", "points_to"]
    table = SpecTestTable(list(rows.values()), pd.Index(list(rows), name="kind"), columns)
    if (ran := table["pvalue"].notna()).any():
        table.loc[ran, "pvalue_holm"] = multipletests(table["pvalue"][ran], method="holm")[1]
    table.attrs["seed"] = seed
    return table
