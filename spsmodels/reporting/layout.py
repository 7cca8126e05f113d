"""Which rows the table has, and what stands in each cell."""

import re
from collections.abc import Callable, Hashable, Iterable, Mapping

import numpy as np
import pandas as pd

from spsmodels._display.table import Block, Grid
from spsmodels._display.text import and_list, column_format, pvalue_text
from spsmodels.reporting.columns import Column
from spsmodels.reporting.options import Style
from spsmodels.reporting.rows import matches
from spsmodels.reporting.terms import Labeller, Names

_GREEK = {"rho": "ρ", "lambda": "λ", "theta": "θ", "tau": "τ", "eta": "η", "phi": "φ"}
_DECIMALS = {
    "Observations": 0,
    "R-squared": 3,
    "Within R-squared": 3,
    "Pseudo R-squared": 3,
    "Log-likelihood": 1,
    "AIC": 1,
}


def _weights_titles(columns: Iterable[Column]) -> dict[object, tuple[str, str]]:
    """Return the name and the description of each W, by its identity. Unnamed ones are numbered."""
    entries = [w for column in columns for w in column.weights]
    # A fit without its data shares the W of a fit that has them, if the descriptions are equal.
    known: dict[object, object]
    known = {w.description: w.identity for w in entries if w.identity != w.description}
    matrix_of = {w.identity: known.get(w.identity, w.identity) for w in entries}
    names = {matrix_of[w.identity]: w.name for w in reversed(entries) if w.name}
    descriptions = {matrix_of[w.identity]: w.description for w in entries}
    titles = {
        matrix: (names.get(matrix, f"W{r}" if len(descriptions) > 1 else "W"), text)
        for r, (matrix, text) in enumerate(descriptions.items(), 1)
    }
    return {identity: titles[matrix] for identity, matrix in matrix_of.items()}


class Layout:
    """Arranges the columns as a table. It shows the parameters ``regressors`` and ``spatial``."""

    def __init__(self, columns: Mapping[str, Column], style: Style, notes: list[str]) -> None:
        self.columns = columns
        self._style = style
        self._extra_notes = notes
        names = list(dict.fromkeys(name for c in columns.values() for name in c.estimates.index))
        self._names = names
        spatial = {name for column in columns.values() for name in column.spatial}
        spellings = {n: [n, *(c.own_names.get(n, n) for c in columns.values())] for n in names}
        dropped = matches("drop", style.drop, spellings)
        kept = names if style.keep is None else matches("keep", style.keep, spellings)
        self._terms = Names(names)
        self._labeller = Labeller(style.rename, self._terms)
        self.regressors = [name for name in kept if name not in (*spatial, *dropped)]
        self.regressors.sort(key=lambda name: bool(self._terms.split(name)[0]))
        self.spatial = [name for name in names if name in spatial and name not in dropped]
        self._impacts = [c.impacts for c in columns.values() if c.impacts is not None]
        self._variables = self._impact_variables()
        self._format = self._number_format()

    def row_of(self, name: str) -> str:
        """Return the table's name for a parameter in any spelling, or else the name as it is."""
        if name in self._names or not isinstance(name, str):
            return name
        key = self._terms.key(name)
        return next((row for row in self._names if self._terms.key(row) == key), name)

    def _impact_variables(self) -> list[str]:
        """Return the variables whose impacts are shown, in the order of their regressors."""

        def position(name: str) -> int:
            """Return the row of the first shown regressor that reads this variable, or -1."""
            if name in self._names:
                return self.regressors.index(name) if name in self.regressors else -1
            word = re.compile(rf"(?<!\w){re.escape(name.split('[')[0])}(?!\w)")
            return next((j for j, shown in enumerate(self.regressors) if word.search(shown)), -1)

        names = dict.fromkeys(name for frame in self._impacts for _, name in frame.index)
        return sorted((name for name in names if position(name) >= 0), key=position)

    def _number_format(self) -> Callable[[float], str]:
        """Return the function that writes each estimate, with decimals for the smallest row."""
        if self._style.digits is not None:
            return f"{{:.{self._style.digits}f}}".format
        shown = [*self.regressors, *self.spatial]
        frames = [c.estimates.reindex(shown) for c in self.columns.values()]
        keys = [(effect, name) for effect in self._style.effects for name in self._variables]
        frames += [impacts[impacts.index.isin(keys)] for impacts in self._impacts]
        values = pd.concat(frames, ignore_index=True)[["estimate", "std_err"]]
        return column_format(values["estimate"], values.abs().max(axis=1), 3)

    def label(self, name: str, greek: bool = False) -> str:
        """Return what the table calls a parameter or an outcome. A lag follows its regressor."""
        if (label := self._labeller.label(name)) is not None:
            return label
        return _GREEK.get(name, name) if greek and name in self.spatial else name

    def _cells(self, frame: pd.DataFrame | None, key: Hashable) -> tuple[str, str]:
        """Return an estimate with its stars, and its standard error. Both are empty if absent."""
        if frame is None or key not in frame.index:
            return "", ""
        row = frame.loc[key]
        if row["std_err"] == row["estimate"] == 0:  # The model fixes it at 0.
            return "0", ""
        marks = [mark for level, mark in self._style.stars.items() if row["pvalue"] < level]
        return self._format(row["estimate"]) + "".join(
            marks[-1:]
        ), f"({self._format(row['std_err'])})"

    def _estimate_rows(self, names: list[str], greek: bool, effect: str = "") -> list[list[str]]:
        """Return two rows for each parameter, or for each variable's impact of this kind."""
        frames = [c.impacts if effect else c.estimates for c in self.columns.values()]
        rows = []
        for name in names:
            cells = [self._cells(frame, (effect, name) if effect else name) for frame in frames]
            estimates, errors = zip(*cells, strict=True)
            rows += [[self.label(name, greek), *estimates], ["", *errors]]
        return rows

    def _test_rows(self) -> list[list[str]]:
        """Return a row of p-values for each test that any fit has."""
        tests = [column.tests for column in self.columns.values()]
        rows = []
        for kind in dict.fromkeys(kind for pvalues in tests for kind in pvalues):
            row = (pvalues.get(kind, np.nan) for pvalues in tests)
            rows.append([kind, *("" if np.isnan(p) else pvalue_text(p) for p in row)])
        return rows

    def _footer_rows(self) -> list[list[str]]:
        """Return the measures of fit and the facts of each model, less the rows that are empty."""
        columns = self.columns.values()
        rows = []
        for name, default in _DECIMALS.items():
            digits = self._style.digits if default and self._style.digits is not None else default
            values = (c.statistics.get(name, np.nan) for c in columns)
            rows.append([name, *("" if np.isnan(v) else f"{v:.{digits}f}" for v in values)])
        rows.append(["Outcome", *(self.label(c.facts["Outcome"]) for c in columns)])
        for name in ("Estimator", "Standard errors", "Clusters", "Effects", "Weighted by"):
            rows.append([name, *(c.facts.get(name, "") for c in columns)])
        titles = _weights_titles(columns)
        rows.append(["W", *(", ".join(titles[w.identity][0] for w in c.weights) for c in columns)])
        rows.append(["Spillover", *(c.facts.get("Spillover", "") for c in columns)])
        return [row for row in rows if any(row[1:])]

    def _notes(self) -> list[str]:
        """Return the notes: the legend, each W, those on impacts and tests, and each fit's own."""
        stars = ", ".join(f"{mark} p < {level:g}" for level, mark in self._style.stars.items())
        legend = "Standard errors are in parentheses." + (f" {stars}." if stars else "")
        if any(column.spatial for column in self.columns.values()):
            legend += " With spatial terms, R-squared is the squared correlation of y and its fit."
        titles = dict.fromkeys(_weights_titles(self.columns.values()).values())
        notes = [legend, *(f"{name}: {text}." for name, text in titles), *self._extra_notes]
        fits_of: dict[str, list[str]] = {}
        for name, column in self.columns.items():
            for text in column.notes:
                fits_of.setdefault(text, []).append(name)
        return notes + [f"{and_list(fits)}: {text}" for text, fits in fits_of.items()]

    def grid(self, greek: bool = False) -> Grid:
        """Return the finished table. ``greek`` writes the spatial parameters as Greek letters."""
        blocks = [Block(self._estimate_rows([*self.regressors, *self.spatial], greek))]
        for effect in self._style.effects:
            rows = self._estimate_rows(self._variables, greek, effect)
            blocks.append(Block(rows, f"{effect.capitalize()} impacts"))
        blocks += [Block(self._test_rows(), "Tests (p-values)"), Block(self._footer_rows())]
        blocks = [block for block in blocks if block.rows]
        return Grid(["", *self.columns], blocks, "l" + "c" * len(self.columns), self._notes())
