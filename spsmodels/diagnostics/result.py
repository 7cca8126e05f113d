"""The result of one test."""

import html
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from .._charts import Chart
from .._messages import check_choice, check_level
from .._typing import Array
from ..exceptions import NotApplicableError


class Report(str):
    """Text that shows as it prints, at a prompt and in a notebook."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(self)}</pre>"


def paragraph(head: str, text: str) -> str:
    return textwrap.fill(text, 88, initial_indent=f"{head:<11}", subsequent_indent=" " * 11)


class About(NamedTuple):
    """The fixed text of a test. ``points_to`` is a few words for the table."""

    kind: str
    title: str
    null: str
    points_to: str = ""

    def result(
        self,
        *,
        statistic: float,
        pvalue: float | Array,
        df: int | None = None,
        bootstrap: bool = False,
        details: dict[str, Any],
        tested: str,
        advice: str,
        chart: Chart | None = None,
    ) -> "SpecTestResult":
        return SpecTestResult(
            kind=self.kind,
            statistic=float(statistic),
            pvalue=float(pvalue),
            df=df,
            null=self.null,
            inference="bootstrap" if bootstrap else "asymptotic",
            details=details,
            title=self.title,
            tested=tested,
            advice=advice,
            _chart=chart,
        )


@dataclass(frozen=True, repr=False, eq=False)
class SpecTestResult:
    """The result of a test. Print it to read the null and the decision.

    Attributes
    ----------
    kind : str
        The name of the test, as passed to ``spec_test``.
    statistic, pvalue : float
    df : int or None
        Degrees of freedom of the asymptotic chi-squared law, where there is one.
    null : str
        The null hypothesis, in words.
    inference : {"asymptotic", "bootstrap"}
        The source of the p-value.
    details : dict
        By-products, listed on each test's page. A bootstrap adds ``seed``, ``reps`` and ``draws``.
    title : str
        The test's full name.
    tested : str
        The fit that was tested, which may be a refit of the user's.
    advice : str
        What a rejection suggests trying.
    variant : {"default", "published"}
    """

    kind: str
    statistic: float
    pvalue: float
    df: int | None
    null: str
    inference: str
    details: dict[str, Any]
    title: str
    tested: str
    advice: str
    variant: str = "default"
    _chart: Chart | None = field(default=None)
    _by_variable: dict[str, Chart] = field(default_factory=dict)

    def summary(self, alpha: float = 0.05) -> Report:
        """The null, the statistic, the decision and the advice.

        Parameters
        ----------
        alpha : float
            The level of the decision.

        Returns
        -------
        str
        """
        check_level(alpha)
        source = self.inference
        if "reps" in self.details:
            source += f", {self.details['reps']} draws, rng={self.details['seed']}"
        df = "" if self.df is None else f", df = {self.df}"
        rejected = self.pvalue <= alpha
        decision = f"{'Rejected' if rejected else 'Not rejected'} at the {100 * alpha:g}% level."
        lines = [
            self.title + (", as published" if self.variant == "published" else ""),
            paragraph("Null:", self.null),
            paragraph("Tested on:", self.tested),
            paragraph("Statistic:", f"{self.statistic:.4g}{df}, p = {self.pvalue:.3g} ({source})"),
            paragraph("Decision:", decision),
            paragraph(
                "Advice:", self.advice if rejected else f"A rejection would mean: {self.advice}"
            ),
        ]
        return Report("\n".join(lines))

    def plot(self, ax: Any = None, variable: str | None = None) -> Any:
        """Show why the test rejects, or does not.

        Parameters
        ----------
        ax : matplotlib Axes, optional
        variable : str, optional
            For ``kernel``: the variable to show, by default the one most at fault.

        Returns
        -------
        matplotlib Figure
        """
        if variable is not None:
            if not self._by_variable:
                raise NotApplicableError("Only the kernel test has a plot for each variable.")
            check_choice("variable", variable, list(self._by_variable))
            return self._by_variable[variable].draw(ax)
        if self._chart is None:
            raise NotApplicableError(f"The {self.kind} test has no plot. See summary().")
        return self._chart.draw(ax)

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
