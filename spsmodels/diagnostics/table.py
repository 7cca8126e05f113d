"""Several tests in one table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._display.frames import ResultFrame
from spsmodels._display.table import Block, Grid
from spsmodels._display.text import and_list, column_format, pvalue_text
from spsmodels._messages import check_choice, check_keywords, check_level, resolve_seed
from spsmodels._typing import Seed
from spsmodels.diagnostics.fit import Fit
from spsmodels.diagnostics.kinds import KINDS, SHARED, run_test
from spsmodels.diagnostics.result import SpecTestResult
from spsmodels.exceptions import NotApplicableError, TooLargeError

MAIN_KINDS = ("bierens", "davies", "moran", "reset", "kernel")

# A test's result, or why it was not run.
Outcomes = Mapping[str, SpecTestResult | str]


class SpecTestTable(ResultFrame):
    """A DataFrame with one row for each test, as ``spec_tests`` returns it.

    It prints with its verdict. Slices and copies are plain DataFrames.

    Attributes
    ----------
    statistic, df, pvalue, inference : Series
        As in `SpecTestResult`. A test that does not apply has NaN values.
    pvalue_holm : Series
        Adjusted for running the tests together. It is NaN for a test whose rejection would be no
        fault: ``davies`` on a model with an error process, or ``decay`` on a spatial one.
    points_to : Series
        What a rejection would suggest, or why the test was not run.
    rejected : Series
        Whether the test finds a fault, by ``pvalue_holm``.
    borderline : Series
        Whether ``pvalue`` or ``pvalue_holm`` is within Monte Carlo error of the level.
    estimator, rho : Series
        Those of the fit that was tested, which may be a refit of the user's.
    attrs : dict
        ``seed`` reproduces the table, and ``alpha`` is its level.

    See Also
    --------
    SpecTestResult : One test, with its details and its chart.

    Notes
    -----
    Of m tests, Holm's method holds the smallest p-value to alpha / m, the next to
    alpha / (m - 1), and so on. If each test holds its level, a correct model is then rejected
    with probability at most alpha, however the tests depend on each other.

    Examples
    --------
    >>> import spsmodels as sps
    >>> data, w = sps.datasets.load_columbus()
    >>> res = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit()
    >>> table = res.spec_tests(["moran", "reset"], reps=99, rng=0)
    >>> table[["pvalue", "pvalue_holm", "rejected"]].round(2)
           pvalue  pvalue_holm  rejected
    kind
    moran    0.92         0.92     False
    reset    0.08         0.16     False
    >>> print(str(table).splitlines()[-1])
    Verdict: no fault found at the 5% level.
    """

    def _grid(self) -> Grid:
        """Return a row of text for each test, then the notes and the verdict."""
        statistic_text = column_format(self["statistic"], 1, 3)
        rho_text = column_format(self["rho"], decimals=3)
        rows, notes = [], []
        for kind, row in self.iterrows():
            if np.isnan(row["pvalue"]):
                rows.append([kind, "-", "-", "-", "not run", "", ""])
                notes.append(f"{kind} was not run: {row['points_to']}")
                continue
            holm = "-" if np.isnan(row["pvalue_holm"]) else pvalue_text(row["pvalue_holm"])
            numbers = [statistic_text(row["statistic"]), pvalue_text(row["pvalue"]), holm]
            decision = _decision(row, self.attrs["alpha"]) + (" (?)" if row["borderline"] else "")
            rho = "-" if np.isnan(row["rho"]) else rho_text(row["rho"])
            rows.append([kind, *numbers, decision, row["estimator"], rho])
        if self["borderline"].any():
            notes.append("(?) is within Monte Carlo error of the level: raise reps.")
        if self["pvalue"].notna().any():
            notes.append(f"Holm allows for running several tests. Seed: rng={self.attrs['seed']}.")
        rejected = self.index[self["rejected"]]
        notes += [f"{kind} points to {self.at[kind, 'points_to']}." for kind in rejected]
        header = ["", "statistic", "p-value", "Holm", "result", "tested by", "rho"]
        return Grid(header, [Block(rows)], "lrrrllr", [*notes, self._verdict()])

    def _verdict(self) -> str:
        """Return the last line, which names the tests that reject."""
        level = f"at the {100 * self.attrs['alpha']:g}% level"
        if self["pvalue_holm"].isna().all():
            return "Verdict: none, since no test that could find a fault was run."
        if not self["rejected"].any():
            return f"Verdict: no fault found {level}."
        return f"Verdict: rejected {level} by {and_list(self.index[self['rejected']])}."


def _decision(row: pd.Series, alpha: float) -> str:
    """Return what the table's "result" column says of one test."""
    if np.isnan(row["pvalue_holm"]):
        term = "spillover " if row.name == "decay" else "error process "
        return term + ("needed" if row["pvalue"] <= alpha else "in doubt")
    return "REJECTS" if row["rejected"] else "passes"


def tabulate(outcomes: Outcomes, seed: int, alpha: float) -> SpecTestTable:
    """Return the table of these outcomes, with Holm's adjustment over those that seek a fault."""
    tests = [(kind, test) for kind, test in outcomes.items() if not isinstance(test, str)]
    pvalues = pd.Series({kind: t.pvalue for kind, t in tests if t._about.finds_fault}, dtype=float)
    # Holm holds the smallest p-value to alpha / m, the next to alpha / (m - 1), and so on.
    # statsmodels' multipletests would spend a tenth of a second collecting garbage.
    factors = pvalues.rank(method="max", ascending=False)
    holm = (pvalues * factors).loc[pvalues.sort_values().index].cummax().clip(upper=1)
    levels = alpha / factors
    rows = {}
    for kind, test in outcomes.items():
        if isinstance(test, str):
            rows[kind] = *[np.nan] * 4, "not run", test, False, False, "", np.nan
            continue
        numbers = test.statistic, test.df or np.nan, test.pvalue, holm.get(kind, np.nan)
        rejected = holm.get(kind, 1) <= alpha * (1 + 1e-9)
        borderline = test._near(alpha) or test._near(levels.get(kind, alpha))
        reading = test.inference, test._about.points_to, rejected, borderline
        rows[kind] = *numbers, *reading, test._estimator, np.nan if test.rho is None else test.rho
    columns = ["statistic", "df", "pvalue", "pvalue_holm", "inference", "points_to"]
    columns += ["rejected", "borderline", "estimator", "rho"]
    table = SpecTestTable(list(rows.values()), pd.Index(list(rows), name="kind"), columns)
    table.attrs = {"seed": seed, "alpha": alpha}
    return table


def run_each(
    fit: Fit, kinds: Sequence[str], options: Mapping[str, Mapping[str, Any]], **shared: Any
) -> dict[str, SpecTestResult | str]:
    """Return each test's result, or the reason why it cannot be run."""
    outcomes: dict[str, SpecTestResult | str] = {}
    for kind in kinds:
        try:
            outcomes[kind] = run_test(fit, kind, **{**shared, **options.get(kind, {})})
        except (NotApplicableError, TooLargeError) as reason:
            outcomes[kind] = str(reason)
    return outcomes


def run_all(
    fit: Fit,
    kinds: Sequence[str] | None = None,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    rng: Seed = None,
    alpha: float = 0.05,
    **shared: Any,
) -> SpecTestTable:
    """Return the table of the tests ``kinds``, by default the main five, all from one seed."""
    check_keywords("spec_tests", shared, ["kinds", "options", "alpha", *SHARED])
    check_level(alpha)
    kinds = [kinds] if isinstance(kinds, str) else list(kinds or MAIN_KINDS)
    options = options or {}
    for kind in (*kinds, *options):
        check_choice("kind", kind, tuple(KINDS))
    seed = resolve_seed(rng)
    return tabulate(run_each(fit, kinds, options, rng=seed, **shared), seed, alpha)
