"""Make the columns that L(), F() and D() stand for, from all the rows of a panel's units."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.data.formula import parsing, precision
from spsmodels.data.formula.expressions import Expression, Value
from spsmodels.data.formula.levels import Levels, unreadable_cells
from spsmodels.data.lags.notation import Call, all_calls, calls_of, dated_variables
from spsmodels.data.lags.timeline import Timeline, require_calendar, take_rows
from spsmodels.exceptions import InputError

_FILLS_GAPS = re.compile(r"\b(fillna|nan_to_num|combine_first|isnan|isna|notna|isnull|notnull)\(")


@dataclass(frozen=True, eq=False)
class History:
    """All the rows that lags and differences may read. For lags, ``subset`` leaves none out.

    ``unit`` and ``period`` place each row of ``table`` in ``units`` and ``periods``, and ``chosen``
    marks the rows of the model's own frame. ``operators`` and ``names`` are as in `Notation`.
    """

    table: pd.DataFrame
    unit: Array
    period: Array
    units: pd.Index
    periods: pd.Index
    chosen: Array
    operators: tuple[str, ...]
    names: tuple[str, ...] = ()

    @cached_property
    def positions(self) -> Array:
        """Each period's place on the calendar."""
        return require_calendar(self.periods)

    @cached_property
    def timeline(self) -> Timeline:
        """Each row's unit and place on the calendar."""
        return Timeline(self.unit, self.positions[self.period])


def lacking_rows(factors: Iterable[Any], timeline: Timeline) -> Array:
    """Return the mask of the rows for which a call in these factors finds no row to read.

    An expression that fills gaps itself, such as L(x).fillna(0), loses none.
    """
    lacking = np.zeros(len(timeline.unit), dtype=bool)
    for factor in factors:
        for call in calls_of(factor):
            # Only the code around the calls counts: L(x.fillna(0)) still has no first period.
            if _FILLS_GAPS.search(factor.code):
                continue
            rows = timeline.earlier(call.lag)
            inner = lacking_rows([call.argument], timeline)
            lacking |= (rows < 0) | inner[rows] | (inner & call.is_difference)
    return lacking


class LagColumns:
    """The columns of the calls in some factors. ``table`` is the history's, with them added.

    Each call's argument learns from all of the history, as a column made before the fit would.
    ``expression_of`` takes a factor and a table.
    """

    def __init__(
        self,
        history: History,
        factors: Iterable[Any],
        expression_of: Callable[[Any, pd.DataFrame], Expression],
    ) -> None:
        self._timeline = history.timeline
        self.calls = all_calls(factors)
        self.arguments: dict[str, Expression] = {}
        self.table = history.table.copy(deep=False)
        for call in self.calls:
            self.arguments[call.name] = expression_of(call.argument, self.table)
            self.arguments[call.name].learn(self.table)
            self.table[call.name] = self._column(call, self.table, self._timeline)

    def _argument(self, call: Call, table: pd.DataFrame) -> pd.Series:
        """Return the value of a call's argument in each row, as one column."""
        expression = self.arguments[call.name]
        if expression.names.bare and expression.columns and not call.is_difference:
            return table[expression.columns[0]]
        value = expression(table)
        if isinstance(value, Levels):
            column = pd.Series(value.categorical(), table.index).where(value.codes >= 0)
            is_flag = all(isinstance(label, bool | np.bool_) for label in value.labels)
            return column.astype(object).astype("boolean") if is_flag else column
        if value.shape[1] != 1:
            raise InputError(
                f"{call.name} needs one column, but {expression.name} gives {value.shape[1]}. Put "
                "the lag inside, as in bs(L(x), df=4)."
            )
        return pd.Series(value[:, 0], table.index)

    def _column(self, call: Call, table: pd.DataFrame, timeline: Timeline) -> pd.Series:
        """Return a call's column, for a table that has those of the calls inside it."""
        column = self._argument(call, table)
        if call.is_difference:
            if column.dtype.kind not in "bf":
                raise InputError(
                    f"{call.name} needs numbers, but {call.argument.name()} holds labels, such "
                    f"as {unreadable_cells(list(column.dropna().unique()))}. "
                    "Convert it with pd.to_numeric, or difference one level, as in D(g == 'a')."
                )
            column = pd.Series(column.to_numpy(dtype=float, na_value=np.nan), table.index)
        earlier = take_rows(column, timeline.earlier(call.lag))
        if not call.is_difference:
            return earlier
        return pd.Series(precision.difference(column.to_numpy(), earlier.to_numpy()), table.index)

    def arguments_in(self, factors: Iterable[Any], table: pd.DataFrame) -> dict[str, Value]:
        """Return the argument of each call in these factors, by name, on rows of ``table``."""
        expressions = (self.arguments[call.name] for call in all_calls(factors))
        return {e.name: e(table) for e in expressions if not e.names.bare}

    def added_to(
        self, table: pd.DataFrame, timeline: Timeline, factors: Iterable[Any]
    ) -> pd.DataFrame:
        """Return other rows, with the columns of the calls in these factors."""
        table = table.copy(deep=False)
        for call in all_calls(factors):
            table[call.name] = self._column(call, table, timeline)
        return table

    def changed(self, factors: Iterable[Any], name: str, by_lag: Mapping[int, Any]) -> pd.DataFrame:
        """Return ``table`` as these factors see it if a variable has other values at some lags.

        With ``by_lag={1: values}``, L(x) reads those values, while x and L(x, 2) stay as they are.
        """
        columns = {name: by_lag[0]} if 0 in by_lag else {}
        for call in (call for factor in factors for call in calls_of(factor)):
            read = [variable for variable, _ in dated_variables(call.argument, self.table)]
            if name in read and not call.is_difference:
                remaining = {lag - call.lag: values for lag, values in by_lag.items()}
                inner = self.changed([call.argument], name, remaining)
                columns[call.name] = self._column(call, inner, self._timeline)
        return self.table.assign(**columns)

    def sources(self, factors: list[Any]) -> list[str]:
        """Return the data's own columns that these factors read, inside their calls too."""
        made = {call.name for call in self.calls}
        expressions = [*factors, *(call.argument for call in all_calls(factors))]
        read = (name for factor in expressions for name in parsing.names_of(factor).read)
        return [name for name in dict.fromkeys(read) if name in self.table and name not in made]
