"""Turn the replications into the tables of docs/validation.md."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from .defaults import KINDS
from .engine import Cell

Found = dict[str, pd.DataFrame]


def markdown(table: pd.DataFrame) -> str:
    def text(value: object) -> str:
        return (
            ("" if np.isnan(value) else f"{value:.4g}") if isinstance(value, float) else str(value)
        )

    rows = [
        list(table.columns),
        ["---"] * table.shape[1],
        *table.astype(object).to_numpy().tolist(),
    ]
    return "\n".join("| " + " | ".join(map(text, row)) + " |" for row in rows)


def fill(page: Path, tables: dict[str, str]) -> None:
    """Replace what stands between ``<!-- name -->`` and ``<!-- end -->``."""
    text = page.read_text()
    for name, table in tables.items():
        pattern = f"(<!-- {name} -->\n).*?(<!-- end -->)"
        text, count = re.subn(
            pattern, lambda m, t=table: f"{m[1]}\n{t}\n\n{m[2]}", text, flags=re.S
        )
        if count != 1:
            raise ValueError(f"{page} needs one place marked <!-- {name} -->.")
    page.write_text(text)


def _share(hits: pd.Series) -> str:
    """A percentage, with its Monte Carlo standard error."""
    rate = hits.mean()
    return f"{100 * rate:.1f} ({100 * np.sqrt(rate * (1 - rate) / len(hits)):.1f})"


def _rejections(pvalues: pd.Series) -> pd.Series:
    return pvalues.dropna() <= 0.05


def _rate(pvalues: pd.Series) -> str:
    if pvalues.isna().all():
        return "n/a"
    return _share(_rejections(pvalues)) + f", {pvalues.isna().sum()} not run" * bool(
        pvalues.isna().any()
    )


def rates(cells: Sequence[Cell], found: Found, columns: Sequence[str] | None = None) -> str:
    rows = [
        cell.settings
        | {"samples": len(frame := found[cell.name])}
        | {name: _rate(frame[name]) for name in columns or frame.columns}
        for cell in cells
    ]
    return markdown(pd.DataFrame(rows))


def beside_printed(cells: Sequence[Cell], found: Found) -> str:
    """Ours against the printed rate; bold where they differ by three standard errors or more."""
    rows = []
    for cell in cells:
        row = cell.settings | {"samples": cell.replications}
        for name, printed in cell.printed.items():
            hits = _rejections(found[cell.name][name])
            pooled = (hits.mean() + printed) / 2
            # The papers have Monte Carlo error too, from about 1,000 replications.
            error = np.sqrt(pooled * (1 - pooled) * (1 / len(hits) + 1 / 1000))
            mark = "**" * bool(abs(hits.mean() - printed) > 3 * error)
            row[name.replace("*", r"\*")] = f"{mark}{_share(hits)} / {100 * printed:.1f}{mark}"
        rows.append(row)
    return markdown(pd.DataFrame(rows))


def size_summary(cells: Sequence[Cell], found: Found) -> str:
    """For each test: its rates over the cells, and how many leave the band from 2% to 8%."""
    rows = []
    for kind in KINDS:
        runs = [(cell, _rejections(found[cell.name][kind])) for cell in cells]
        rate, count, n = np.array(
            [(h.mean(), len(h), c.settings["n"]) for c, h in runs if len(h)]
        ).T
        high, low = rate - 0.08, np.where(n >= 200, 0.02 - rate, -1)
        clear = (high > 2 * np.sqrt(0.08 * 0.92 / count)) | (low > 2 * np.sqrt(0.02 * 0.98 / count))
        rows.append(
            {
                "test": kind,
                "cells": len(rate),
                "mean": f"{100 * rate.mean():.1f}",
                "lowest at n ≥ 200": f"{100 * rate[n >= 200].min():.1f}",
                "highest": f"{100 * rate.max():.1f}",
                "outside 2 to 8": int(((high > 0) | (low > 0)).sum()),
                "by over two standard errors": int(clear.sum()),
            }
        )
    return markdown(pd.DataFrame(rows))


def bias_and_coverage(cells: Sequence[Cell], found: Found) -> str:
    rows = []
    for cell in cells:
        frame = found[cell.name]
        for name in dict.fromkeys(column.split()[0] for column in frame):
            row = cell.settings | {"parameter": name}
            for method in ("ml", "gmm"):
                errors = frame[f"{name} {method} bias"]
                row[f"{method.upper()} bias"] = f"{errors.mean():.4f} ({errors.sem():.4f})"
                row[f"{method.upper()} coverage"] = _share(frame[f"{name} {method} coverage"])
            rows.append(row)
    return markdown(pd.DataFrame(rows))


def coverage(cells: Sequence[Cell], found: Found) -> str:
    return markdown(pd.DataFrame([c.settings | dict(found[c.name].apply(_share)) for c in cells]))
