"""A finished table as a Word document, ruled as booktabs rules it."""

import io
from typing import Any

from spsmodels._display.table import Grid, Row
from spsmodels._display.text import without_controls


def _add_rule(row: Any, side: str, eighths: int) -> None:
    """Rule one side of a row, with a thickness in eighths of a point.

    python-docx has no call for a cell's border, so it goes into the XML.
    """
    from docx.oxml import parse_xml
    from docx.oxml.ns import nsdecls, qn

    for cell in row._tr.tc_lst:
        options = cell.get_or_add_tcPr()
        if (borders := options.find(qn("w:tcBorders"))) is None:
            options.append(borders := parse_xml(f"<w:tcBorders {nsdecls('w')}/>"))
        borders.append(parse_xml(f'<w:{side} {nsdecls("w")} w:val="single" w:sz="{eighths}"/>'))


def as_docx(grid: Grid, caption: str | None) -> bytes:
    """Return the bytes of a .docx file that holds the caption, the table and its notes."""
    import docx  # Slow to import.
    from docx.enum.text import WD_ALIGN_PARAGRAPH
    from docx.shared import Inches, Pt

    document = docx.Document()
    normal = document.styles["Normal"]
    normal.font.name, normal.font.size = "Times New Roman", Pt(10)
    normal.paragraph_format.space_after, normal.paragraph_format.line_spacing = Pt(0), 1
    if caption:
        document.add_paragraph().add_run(without_controls(str(caption))).bold = True
    table = document.add_table(0, len(grid.header))
    for j, column in enumerate(table.columns):
        column.width = Inches(min(1.2, 4.2 / (len(grid.header) - 1)) if j else 1.8)

    def add_row(texts: Row) -> Any:
        """Return a new last row that holds these texts."""
        row = table.add_row()
        for cell, text, side in zip(row.cells, texts, grid.align, strict=False):
            cell.text = without_controls(text)
            if side != "l":
                cell.paragraphs[0].alignment = WD_ALIGN_PARAGRAPH.CENTER
        return row

    _add_rule(add_row(grid.header), "top", 12)
    for block in grid.blocks:
        first = len(table.rows)
        if block.heading:
            cells = add_row(()).cells
            cells[0].merge(cells[-1]).paragraphs[0].add_run(block.heading).italic = True
        for row in block.rows:
            add_row(row)
        _add_rule(table.rows[first], "top", 4)
    _add_rule(table.rows[-1], "bottom", 12)
    for note in grid.notes:
        document.add_paragraph().add_run(without_controls(note)).font.size = Pt(8)
    document.save(file := io.BytesIO())
    return file.getvalue()
