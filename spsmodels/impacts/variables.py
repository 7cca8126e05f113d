"""The variables of the data behind X: their kinds, their lags in time, and X at other values."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import pandas as pd

from spsmodels._typing import Array
from spsmodels.data import ModelData
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import REGRESSORS, Design
from spsmodels.data.formula.variables import is_factor, is_opaque
from spsmodels.data.lags.notation import Dated, calls_of, dated_variables, without_lags
from spsmodels.data.lags.outcome import outcome_lags


class DataVariable(NamedTuple):
    """A "factor", a "number", or something "opaque" such as dates and shapes.

    X reads it at these ``lags``, through the columns ``readers`` of the design's frame.
    """

    design: Design
    name: str
    kind: str
    readers: set[str]
    lags: list[int]

    def _rows(self, lag: int) -> Array:
        """Return the row of the history that each fitted row reads at this lag, or -1."""
        history = self.design.history
        assert history is not None
        return history.timeline.earlier(lag)[history.chosen][self.design.kept]

    def values(self, lag: int = 0) -> pd.Series:
        """Return its value so many periods before each fitted row."""
        if self.lags == [0]:
            return self.design.fitted_frame[self.name]
        rows = self._rows(lag)
        return self.design.lag_columns.table[self.name].iloc[rows].where(rows >= 0)

    def exog_at(self, by_lag: Mapping[int, pd.Series]) -> Array:
        """Return X if `values` were these at some lags. Without lags, the first rows will do."""
        design = self.design
        if self.lags == [0]:
            rows = design.fitted_frame.iloc[: len(by_lag[0])]
            return design.matrix(REGRESSORS, rows.assign(**{self.name: by_lag[0].array}))
        columns = {}
        for lag, values in by_lag.items():
            rows = self._rows(lag)
            columns[lag] = design.lag_columns.table[self.name].astype(values.dtype).copy()
            columns[lag].iloc[rows[rows >= 0]] = values.array[rows >= 0]
        factors = parsing.factors(design.termlists[REGRESSORS])
        table = design.lag_columns.changed(factors, self.name, columns)
        fitted = self._rows(0)
        changed = {name: table[name].array[fitted] for name in self.readers}
        return design.matrix(REGRESSORS, design.fitted_frame.assign(**changed))


def _kind(name: str, column: pd.Series, codes: list[str]) -> str:
    """Return a column's kind, given the expressions ``codes`` that may read it."""
    if not is_opaque(column) and is_factor(name, column, codes):
        return "factor"
    return "number" if column.dtype.kind in "iuf" else "opaque"


def column_kinds(data: ModelData) -> dict[str, str]:
    """Return the kind of each column of the frame that X reads. Each lag is one of its own."""
    codes = [code for _, factors in data.terms for code in factors]
    names = (name for _, factors in data.terms for read in factors.values() for name in read)
    return {name: _kind(name, data.design.frame[name], codes) for name in dict.fromkeys(names)}


def _lags_and_leads(design: Design) -> dict[str, list[Dated]]:
    """Return what each column of an L() or F() in X reads, but for lags of the outcome."""
    if design.history is None:
        return {}
    terms = [term for term in design.term_columns if term not in outcome_lags(design)]
    calls = (call for factor in parsing.factors(terms) for call in calls_of(factor))
    return {
        call.name: [(x, lag + call.lag) for x, lag in dated_variables(call.argument, design.frame)]
        for call in calls
        if not call.is_difference
    }


def data_variables(data: ModelData) -> Iterator[DataVariable]:
    """Yield the variables in X. One that has lags or leads comes once, with all of them."""
    design = data.design
    kinds = column_kinds(data)
    reads = {name: [(name, 0)] for name in kinds}
    for column, dated in _lags_and_leads(design).items():
        assert design.history is not None
        operators = design.history.operators
        codes = [without_lags(code, operators) for _, factors in data.terms for code in factors]
        sources = {name: _kind(name, design.frame[name], codes) for name, _ in dated}
        if sources and "opaque" not in sources.values():
            reads[column] = dated
            kinds |= sources
    for name in dict.fromkeys(name for dated in reads.values() for name, _ in dated):
        readers = {column for column, dated in reads.items() if name in dict(dated)}
        lags = {lag for column in readers for other, lag in reads[column] if other == name}
        yield DataVariable(design, name, kinds[name], readers, sorted(lags))
