"""statsmodels' own tables and summaries, with every name escaped in HTML and LaTeX."""

import html
from collections.abc import Callable
from copy import copy, deepcopy
from typing import Any, Self

from statsmodels.iolib import summary2
from statsmodels.iolib.summary import Summary
from statsmodels.iolib.table import SimpleTable

from spsmodels._display.table import Block, Grid
from spsmodels._display.text import escape_latex


def _escape_for_tabular(text: str) -> str:
    """Return text as LaTeX without two dollar signs in a row, which a SimpleTable would delete."""
    return escape_latex(text).replace("$$", "${}$")


class EscapedTable(SimpleTable):
    """A SimpleTable whose cells and title stay text in HTML and LaTeX."""

    @classmethod
    def of(cls, table: SimpleTable) -> Self:
        """Return a table with the rows and the formats of one of statsmodels'."""
        escaped = cls([])
        escaped.__dict__.update(vars(table))
        escaped.extend(table)
        return escaped

    def _escaped(self, escape: Callable[[str], str]) -> Self:
        """Return a copy whose text is escaped."""
        table = deepcopy(self)
        table.title = self.title and escape(str(self.title))
        for cell in (cell for row in table for cell in row):
            if not isinstance(cell.data, int | float):
                cell.data = escape(str(cell.data))
        return table

    def as_html(self, **formats: Any) -> str:
        """Return the table as HTML."""
        return SimpleTable.as_html(self._escaped(html.escape), **formats)

    def as_latex_tabular(self, center: bool = True, **formats: Any) -> str:
        """Return the table as LaTeX, which needs the booktabs package."""
        table = self._escaped(_escape_for_tabular)
        return SimpleTable.as_latex_tabular(table, center, **{"replacements": {}} | formats)


class EscapedSummary(Summary):
    """A Summary whose tables and notes stay text in HTML and LaTeX."""

    @classmethod
    def of(cls, summary: Summary) -> "EscapedSummary":
        """Return a summary with the tables and the notes of one of statsmodels'."""
        escaped = cls()
        escaped.tables = list(map(EscapedTable.of, summary.tables))
        escaped.extra_txt = summary.extra_txt
        return escaped

    def add_table_2cols(self, *args: Any, **keywords: Any) -> None:
        """Add a table of facts, as statsmodels does."""
        super().add_table_2cols(*args, **keywords)
        self.tables[-1] = EscapedTable.of(self.tables[-1])

    def add_table_params(self, *args: Any, **keywords: Any) -> None:
        """Add a table of estimates, as statsmodels does."""
        super().add_table_params(*args, **keywords)
        self.tables[-1] = EscapedTable.of(self.tables[-1])

    def _with_notes(self, escape: Callable[[str], str]) -> Self:
        """Return a copy in which each line of the notes is escaped."""
        summary = copy(self)
        if self.extra_txt is not None:
            summary.extra_txt = "\n".join(map(escape, self.extra_txt.split("\n")))
        return summary

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return Summary.as_html(self._with_notes(html.escape))

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        return Summary.as_latex(self._with_notes(escape_latex))


class Summary2(summary2.Summary):
    """statsmodels' second form of summary, whose names and notes stay text in HTML and LaTeX."""

    # Whether the last estimate has no test against 0, as a decay has none.
    last_is_untested = False

    @classmethod
    def of(cls, summary: summary2.Summary) -> Self:
        """Return a summary with the tables and the notes of one of statsmodels'."""
        escaped = cls()
        escaped.__dict__.update(vars(summary))
        return escaped

    def _as_printed(self) -> Self:
        """Return a copy with dashes for a test that does not exist. ``tables`` keeps its NaN."""
        summary = copy(self)
        if self.last_is_untested:
            estimates = self.tables[1].astype(object)
            estimates.iloc[-1, 2:4] = "-"
            summary.tables = [self.tables[0], estimates, *self.tables[2:]]
        return summary

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return summary2.Summary.as_text(self._as_printed())

    def as_html(self) -> str:
        """Return the summary as HTML."""

        def escape(cell: Any) -> Any:
            """Return a number as it is, for statsmodels to format, and anything else escaped."""
            return cell if isinstance(cell, int | float) else html.escape(str(cell))

        summary = self._as_printed()
        tables = summary.tables
        summary.tables = [t.map(escape).rename(index=escape, columns=escape) for t in tables]
        summary.extra_txt = list(map(html.escape, self.extra_txt))
        return summary2.Summary.as_html(summary)

    def as_latex(self, label: str = "") -> str:
        """Return the summary as LaTeX, which needs booktabs. ``label`` goes on the first table."""
        text = [rf"\begin{{center}}\textbf{{{escape_latex(self.title or '')}}}\end{{center}}"]
        tables = self._as_printed().tables
        for j, (table, settings) in enumerate(zip(tables, self.settings, strict=True), 1):
            form = settings["float_format"]
            rows = [
                [form % cell if isinstance(cell, float) else str(cell).strip() for cell in row]
                for row in table.itertuples(index=settings["index"])
            ]
            if settings["header"]:
                rows.insert(0, [*([""] if settings["index"] else []), *map(str, table.columns)])
            notes = self.extra_txt if j == len(self.tables) else ()
            align = "l" + ("r" if settings["header"] else "l") * (len(rows[0]) - 1)
            grid = Grid(rows[0], [Block(rows[1:])], align, notes)
            text.append(grid.as_latex(label=label if label and j == 1 else None))
        return "\n".join(text)
