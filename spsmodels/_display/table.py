"""Lay out a table of finished cells as text, HTML or LaTeX, with every name escaped."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from spsmodels._display.text import escape_latex

Row = Sequence[str]

WIDTH = 88
_SUMMARY_WIDTH = 78
_LATEX_LONG_FACT = r"%s & \multicolumn{3}{p{10cm}}{%s} \\"
_SIDES = {"l": "left", "c": "center", "r": "right"}
_NUMBER = re.compile(r"(\(?-?[\d.]+(?:e[-+]\d+)?\)?|<[\d.]+)([*+]*)")


class Block(NamedTuple):
    """Rows under an optional heading. Rules part one block from the next."""

    rows: Sequence[Row]
    heading: str = ""


@dataclass(frozen=True)
class Grid:
    """A table with a header, blocks of rows and notes.

    ``align`` has l, c or r for each column. A centred one holds estimates, with stars.

    With a ``title`` it is a summary in statsmodels' style: it is framed, its notes are numbered,
    and facts stand between the title and the header. A row of ``facts`` is (name, value, name,
    value). A row of ``long_facts`` is a name, and a value that may run over several lines.
    """

    header: Row
    blocks: Sequence[Block]
    align: str
    notes: Sequence[str] = ()
    title: str | None = None
    facts: Sequence[Row] = ()
    long_facts: Sequence[Row] = ()

    def as_text(self) -> str:
        """Return the table as plain text."""
        rows = [self.header, *(row for block in self.blocks for row in block.rows)]
        columns = zip(zip(*rows, strict=True), self.align, strict=True)
        widths = [max(len(_hang(cell, side)) for cell in column) for column, side in columns]
        width = sum(widths) + 2 * len(widths) - 2
        if self.title is not None:
            # The first column stretches to the frame, which must hold two facts side by side.
            pairs = (len(row[j]) + 1 + len(row[j + 1]) for row in self.facts for j in (0, 2))
            frame = max(_SUMMARY_WIDTH, width, 2 * max(pairs, default=0) + 4)
            widths[0] += frame - width
            width = frame
        text = [_text_row(self.header, self.align, widths)]
        for block in self.blocks:
            text += ["-" * width, *filter(None, [block.heading])]
            text += [_text_row(row, self.align, widths) for row in block.rows]
        if self.title is None:
            text.append("-" * width)
            for note in self.notes:
                text += textwrap.wrap(note, max(width, WIDTH), break_on_hyphens=False)
            return "\n".join(text)
        rule = "=" * width
        title = self.title.center(width).rstrip()
        text = [title, rule, *self._text_facts(width), rule, *text, rule]
        for i, note in enumerate(self.notes, 1):
            text += textwrap.wrap(note, width, initial_indent=f"[{i}] ", subsequent_indent="    ")
        return "\n".join(text)

    def as_html(self) -> str:
        """Return the table as HTML, with its styles inline."""
        style = 'style="border-collapse: collapse; border-block: 2px solid"'
        text = [f"<table {style}>"]
        if self.title is not None:
            text = [
                f'<table class="simpletable">\n<caption>{html.escape(self.title)}</caption>',
                *(_html_row(row, "lrlr") for row in self.facts),
                *(_html_row(row, "llll") for row in self.long_facts),
                f'</table>\n<table class="simpletable" {style}>',
            ]
        text.append(f"<thead>{_html_row(self.header, self.align, 'th')}</thead>")
        for block in self.blocks:
            text.append('<tbody style="border-top: 1px solid">')
            if block.heading:
                cell = _html_cell(f"<i>{html.escape(block.heading)}</i>", "l", len(self.align))
                text.append(f'<tr style="background: none">{cell}</tr>')
            text += [*(_html_row(row, self.align) for row in block.rows), "</tbody>"]
        notes = (f'<p style="margin: 0.3em 0">{html.escape(n)}</p>' for n in self._markup_notes())
        return "\n".join([*text, "</table>", *notes])

    def as_latex(
        self, caption: str | None = None, label: str | None = None, longtable: bool = False
    ) -> str:
        """Return the table as LaTeX, which needs booktabs.

        ``caption`` and ``label`` are LaTeX already. Either makes the table a float. A longtable
        may run over several pages, and is not for summaries.
        """
        head = [r"\toprule", _latex_row(self.header), r"\midrule"]
        body: list[str] = []
        for block in self.blocks:
            body += [r"\midrule"] if body else []
            if block.heading:
                heading = rf"\emph{{{escape_latex(block.heading)}}}"
                body.append(rf"\multicolumn{{{len(self.align)}}}{{l}}{{{heading}}} \\")
            body += map(_latex_row, block.rows)
        body.append(r"\bottomrule")
        legend = "" if caption is None and label is None else rf"\caption{{{caption or ''}}}"
        legend += "" if label is None else rf"\label{{{label}}}"
        notes = [r"\begin{minipage}{0.9\linewidth}\footnotesize\raggedright"]
        notes += [escape_latex(note) + r"\par" for note in self._markup_notes()]
        notes.append(r"\end{minipage}")
        if longtable:
            text = [rf"\begin{{longtable}}{{{self.align}}}", *([legend + r" \\"] if legend else [])]
            text += [*head, r"\endfirsthead", *head, r"\endhead", *body, r"\end{longtable}"]
            return "\n".join([*text, r"\begin{center}", *notes, r"\end{center}"])
        text = [r"\begin{table}[htbp]", r"\centering", legend] if legend else [r"\begin{center}"]
        if self.title is not None:
            text.append(rf"\textbf{{{escape_latex(self.title)}}}\par\medskip")
            text += [r"\begin{tabular}{lrlr}", r"\toprule", *map(_latex_row, self.facts)]
            text += [_LATEX_LONG_FACT % tuple(map(escape_latex, row)) for row in self.long_facts]
            text.append(r"\end{tabular}\par")
        text += [rf"\begin{{tabular}}{{{self.align}}}", *head, *body]
        text += [r"\end{tabular}\par\smallskip", *notes]
        return "\n".join([*text, r"\end{table}" if legend else r"\end{center}"])

    def _text_facts(self, width: int) -> list[str]:
        """Return the lines of the facts: in two halves four spaces apart, then the long ones."""
        left = (width - 4) // 2
        right = width - 4 - left
        text = [
            f"{name}{value:>{left - len(name)}}    {name2}{value2:>{right - len(name2)}}".rstrip()
            for name, value, name2, value2 in self.facts
        ]
        indent = " " * (max((len(name) for name, _ in self.long_facts), default=0) + 1)
        wrapper = textwrap.TextWrapper(width, subsequent_indent=indent, break_on_hyphens=False)
        for name, value in self.long_facts:
            wrapper.initial_indent = name.ljust(len(indent))
            text += wrapper.wrap(value)
        return text

    def _markup_notes(self) -> list[str]:
        """Return the notes as HTML and LaTeX show them: numbered, in a summary."""
        return [n if self.title is None else f"[{i}] {n}" for i, n in enumerate(self.notes, 1)]


def _hang(cell: str, side: str) -> str:
    """Return the cell; if centred, padded so that stars and brackets hang right of the digits."""
    return cell.ljust(len(cell.rstrip("*+†)")) + 3) if side == "c" else cell


def _text_row(row: Row, align: str, widths: list[int]) -> str:
    """Return the cells padded to their columns, two spaces apart."""
    cells = zip(row, widths, align, strict=True)
    padded = (c.ljust(n) if side == "l" else _hang(c, side).rjust(n) for c, n, side in cells)
    return "  ".join(padded).rstrip()


def _html_cell(markup: str, side: str, span: int = 1, tag: str = "td") -> str:
    """Return a cell that holds markup, which is escaped already."""
    start = f'{tag} colspan="{span}"' if span > 1 else tag
    return f'<{start} style="text-align: {_SIDES[side]}; padding: 1px 0.7em">{markup}</{tag}>'


def _html_row(row: Row, align: str, tag: str = "td") -> str:
    """Return a row of escaped cells. The last one spans any columns that are left."""
    spans = [1] * (len(row) - 1) + [len(align) - len(row) + 1]
    cells = (_html_cell(html.escape(cell), align[j], spans[j], tag) for j, cell in enumerate(row))
    return f'<tr style="background: none; ">{"".join(cells)}</tr>'


def _latex_cell(cell: str) -> str:
    """Return a name escaped, or a number as mathematics, with stars that take no width."""
    if not (number := _NUMBER.fullmatch(cell)):
        return escape_latex(cell)
    digits = re.sub(r"e\+?(-?)0*(\d+)", r"\\times 10^{\1\2}", number[1]).replace("<", "{<}")
    return f"${digits}$" + (rf"\rlap{{$^{{{number[2]}}}$}}" if number[2] else "")


def _latex_row(row: Row) -> str:
    """Return one row of a tabular."""
    return " & ".join(map(_latex_cell, row)) + r" \\"
