"""Format estimates as cells, and offer them as a summary in statsmodels' style."""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import zip_longest
from typing import Any

import numpy as np

from spsmodels._display.inherited import EscapedSummary, EscapedTable
from spsmodels._display.table import Block, Grid
from spsmodels._display.text import column_format
from spsmodels._typing import Array

Pairs = Sequence[tuple[str, str]]

# Starts as a formula does, and is neither a negative number nor a lone dash.
_FORMULA = re.compile(r"[=+@]|-(?!(inf|[\d.]+(e[-+]\d+)?)?$)")


def number(value: float) -> str:
    """Return four decimals, or scientific notation where those would hide the digits."""
    return f"{value:.4f}" if value == 0 or 1e-3 <= abs(value) < 1e6 else f"{value:.3e}"


def estimate_header(label: str, alpha: float, use_t: bool) -> list[str]:
    """Return the header over estimates, their standard errors, tests and intervals."""
    ratio = "t" if use_t else "z"
    return ["", label, "std err", ratio, f"P>|{ratio}|", f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]


def estimate_rows(names: Iterable[str], table: Array) -> list[list[str]]:
    """Return a row of cells for each estimate. The columns of ``table`` are as in the header.

    The estimates, standard errors and limits are in one unit, so they share one format.
    """
    coef_text = column_format(table[:, [0, 1, 4, 5]], finest=table[:, 1])
    z_text = "{:.2e}".format if (np.abs(table[:, 2]) >= 1e5).any() else "{:.3f}".format
    rows = []
    for name, (estimate, error, z, p, low, high) in zip(names, table, strict=True):
        has_no_test = error == 0 or (np.isnan(z) and error > 0)
        test = ["-", "-"] if has_no_test else [z_text(z), f"{p:.3f}"]
        rows.append([name, *map(coef_text, (estimate, error)), *test, *map(coef_text, (low, high))])
    return rows


def _to_csv(rows: Iterable[Sequence[str]]) -> str:
    """Return the rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    for row in rows:
        cells = (cell.strip() for cell in row)
        writer.writerow(f"'{cell}" if _FORMULA.match(cell) else cell for cell in cells)
    return text.getvalue()


class _CsvTable(EscapedTable):
    """A SimpleTable whose CSV is quoted, and holds no formula."""

    def as_csv(self, **options: Any) -> str:
        """Return the table as CSV."""
        return _to_csv([str(cell.data) for cell in row] for row in self)


class TableSummary(EscapedSummary):
    """A statsmodels Summary: facts in two columns, long facts, estimates, then notes.

    ``columns`` and ``lines`` hold the facts as (name, value). The first of ``rows`` is the header,
    and a row with one cell is a heading.
    """

    def __init__(
        self,
        title: str,
        columns: tuple[Pairs, Pairs],
        lines: Pairs,
        rows: Sequence[Sequence[str]],
        notes: Sequence[str],
    ) -> None:
        super().__init__()
        facts = [[*left, *right] for left, right in zip_longest(*columns, fillvalue=("", ""))]
        header, *body = ([*row, *[""] * (len(rows[0]) - len(row))] for row in rows)
        align = "l" + "r" * (len(header) - 1)
        self._grid = Grid(header, [Block(body)], align, list(notes), str(title), facts, lines)
        self._csv_rows = [[title], *facts, *lines, header, *body]
        all_facts = facts + [[*line, "", ""] for line in lines]
        self.tables = [_CsvTable(all_facts, title=title), _CsvTable(body, header)]
        self.extra_txt = "\n".join(notes) or None

    def add_extra_txt(self, etext: Iterable[str]) -> None:
        """Add lines of your own below the table. The fit's warnings stay."""
        extra = [etext] if isinstance(etext, str) else map(str, etext)
        self._grid = replace(self._grid, notes=[*self._grid.notes, *extra])
        self.extra_txt = "\n".join(self._grid.notes)

    def as_csv(self) -> str:
        """Return the summary as CSV."""
        return _to_csv([*self._csv_rows, *([note] for note in self._grid.notes)])

    def as_text(self) -> str:
        """Return the summary as plain text."""
        return self._grid.as_text()

    def as_html(self) -> str:
        """Return the summary as HTML."""
        return self._grid.as_html()

    def as_latex(self) -> str:
        """Return the summary as LaTeX, which needs the booktabs package."""
        return self._grid.as_latex()

    def __repr__(self) -> str:
        return self.as_text()
