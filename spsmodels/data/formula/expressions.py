"""Evaluate one expression of a formula, such as np.log(x) or C(g), on the columns of a table."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from spsmodels._typing import Array
from spsmodels.data.formula import indicators, operands, parsing
from spsmodels.data.formula.levels import MISSING, UNSEEN, Levels
from spsmodels.data.frame import holds_integers, holds_long_integers, standard_copy
from spsmodels.exceptions import AlignmentError, InputError

# Numbers are a float array with a row for each row of the table, and NaN where one is missing.
Value: TypeAlias = Array | Levels
# Signs that whole numbers serve as labels or positions, and not as quantities.
_LABEL_MARKS = ("C(", "[", ".map(", ".astype(", ".str.")
_PANDAS = pd.DataFrame | pd.Series | pd.Index | pd.api.extensions.ExtensionArray


def missing_rows(value: Value) -> Array:
    """Return the mask of the rows that have NaN, or no known level."""
    return value.codes < 0 if isinstance(value, Levels) else np.asarray(np.isnan(value).any(axis=1))


def as_levels(value: Value, name: str) -> Levels:
    """Return the value as a factor, in which any numbers are the labels."""
    return value if isinstance(value, Levels) else Levels.of(value[:, 0], name)


class Expression:
    """An expression with what it learnt from ``frame``, such as the mean in center(x).

    It sees what it would see in statsmodels: every row, under the data's own index. There are two
    exceptions. Whole numbers that serve as quantities become floats, so that their powers cannot
    overflow. And an expression that a NaN breaks altogether sees only the rows that have none.
    ``scope`` holds what it reads from the caller, and ``arrays`` names the columns that the user
    gave as bare arrays. Durations are counted in days, unless ``in_days`` is False.
    """

    def __init__(
        self,
        factor: Any,
        frame: pd.DataFrame,
        scope: Mapping[str, Any],
        arrays: Collection[str],
        in_days: bool,
    ) -> None:
        self._factor = operands.without_overflow(factor)
        self._arrays = arrays
        self._calls = getattr(factor, "calls", {})
        self.name = factor.name()
        self.names = parsing.names_of(factor)
        self.columns = [name for name in self.names.read if name in frame.columns]
        self._state: dict[str, Any] = {}
        self._in_days = in_days
        self._integers_as: type = int
        self._complete_only = False
        self.gives_durations = False
        self._environment = patsy.EvalEnvironment([scope, {"i": indicators.i}, operands.FUNCTIONS])

    def learn(self, frame: pd.DataFrame) -> Value:
        """Return the value on ``frame``, and settle how the expression runs on any other rows."""
        with operands.naming_the_column(self.name, frame, self.columns):
            return self._learn_rows(frame)

    def _learn_rows(self, frame: pd.DataFrame) -> Value:
        """Return the value on ``frame``, and settle whether it may see incomplete rows."""
        if not self._incomplete_rows(frame).any():
            return self._learn_number_type(frame)
        with suppress(patsy.PatsyError):
            if not missing_rows(value := self._learn_number_type(frame)).all():
                return value
        self._complete_only = True
        return self._learn_number_type(frame)

    def _incomplete_rows(self, frame: pd.DataFrame) -> Array:
        """Return the mask of the rows in which a column that the expression reads is missing."""
        missing = [frame[name].isna().to_numpy() for name in self.columns]
        return np.any([np.zeros(len(frame), dtype=bool), *missing], axis=0)

    def _learn_number_type(self, frame: pd.DataFrame) -> Value:
        """Return the value on ``frame``, and settle whether whole numbers become floats."""
        if any(holds_long_integers(frame[name]) for name in self.columns):
            self._integers_as = object  # Python's integers neither round nor overflow.
            with suppress(patsy.PatsyError, TypeError):
                return self._memorise(frame)
        has_integers = any(holds_integers(frame[name]) for name in self.columns)
        if has_integers and not any(mark in self.name for mark in _LABEL_MARKS):
            self._integers_as = float
            with suppress(patsy.PatsyError):
                value = self._memorise(frame)
                if not isinstance(value, Levels) or value.origin == "fixed":
                    return value
        self._integers_as = int
        return self._memorise(frame)

    def _memorise(self, frame: pd.DataFrame) -> Value:
        """Return the value on ``frame``, after patsy's stateful transforms have learnt from it."""
        self._state = {}
        for step in range(self._factor.memorize_passes_needed(self._state, self._environment)):
            rows = frame[~self._incomplete_rows(frame)] if self._complete_only else frame
            with np.errstate(all="ignore"):
                self._factor.memorize_chunk(
                    self._state, step, self._inputs(rows, self._integers_as)
                )
                try:
                    self._factor.memorize_finish(self._state, step)
                except (ValueError, TypeError) as error:
                    raise patsy.PatsyError(str(error), self._factor) from error
        return self(frame)

    def _inputs(self, frame: pd.DataFrame, integers_as: type) -> dict[str, Any]:
        """Return copies of the columns, since a user's function may write to its argument."""
        inputs = {}
        for name in self.columns:
            column = frame[name].copy()
            if integers_as is not int and holds_integers(column):
                column = pd.Series(
                    column.to_numpy(integers_as, na_value=np.nan), column.index, integers_as, name
                )
            elif column.dtype.name == "geometry":
                import geopandas

                column = geopandas.GeoSeries(column)
            inputs[name] = np.array(column) if name in self._arrays else column
        # The code reads the column of an L(), F() or D() under a stand-in name.
        return inputs | {stand_in: inputs[call.name] for stand_in, call in self._calls.items()}

    def __call__(self, frame: pd.DataFrame) -> Value:
        """Return the value on these rows, using what was learnt."""
        return self._evaluate(frame, self._integers_as, as_labels=False)

    def labels(self, frame: pd.DataFrame) -> Value:
        """Return the value on these rows, as a factor if it is integers or durations."""
        integers_as = int if self._integers_as is float else self._integers_as
        return self._evaluate(frame, integers_as, as_labels=True)

    def _evaluate(self, frame: pd.DataFrame, integers_as: type, as_labels: bool) -> Value:
        """Return the value on these rows, given the type in which it sees whole numbers."""
        complete = ~self._incomplete_rows(frame) if self._complete_only else None
        rows = frame if complete is None else frame[complete]
        with np.errstate(all="ignore"):
            result = self._factor.eval(self._state, self._inputs(rows, integers_as))
            value = self._as_value(result, rows.index, as_labels)
        if complete is None:
            return value
        if isinstance(value, Levels):
            codes = np.full(len(frame), MISSING)
            codes[complete] = value.codes
            return value._replace(codes=codes)
        numbers = np.full((len(frame), value.shape[1]), np.nan)
        numbers[complete] = value
        return numbers

    def _as_value(self, result: Any, index: pd.Index, as_labels: bool) -> Value:
        """Return whatever the expression gave as numbers or as a factor."""
        # C() wraps the values in a box, with any contrast and levels.
        box = result if hasattr(result, "contrast") and hasattr(result, "levels") else None
        values = result if box is None else box.data
        if callable(values) or isinstance(values, str) or not hasattr(values, "__len__"):
            # The wording is Python's, so that `explaining_errors` lists the columns.
            raise patsy.PatsyError(f"NameError: {self.name} does not give a column", self._factor)
        if np.ma.isMA(values):
            values = np.ma.filled(np.ma.asarray(values, dtype=float), np.nan)
        if not isinstance(values, _PANDAS):
            values = np.asarray(values)
        self._check_rows(values, index)
        if self._integers_as is object and values.ndim == 1:
            values = pd.Series(standard_copy(pd.Series(values, dtype=values.dtype)))
        if box is None and self._is_quantity(values, as_labels):
            return self._as_numbers(values)
        if values.ndim > 1:
            if box is not None or values.dtype.kind != "b":
                raise self._not_numbers()
            return self._as_numbers(values)
        levels = Levels.of(values, self.name)
        if (self._calls or "i" in self.names.called) and holds_integers(values):
            # Nullable integers are named [T.np.int64(1)] in C(), and programs rely on that. Lags,
            # which make integers nullable, and i() name them plainly.
            levels = levels._replace(labels=list(map(int, levels.labels)))
        if box is None:
            return levels
        if isinstance(box.contrast, pd.Series):
            raise patsy.PatsyError("The second argument of C() is not a contrast", self._factor)
        if box.levels is not None:
            listed = levels.among(list(box.levels))
            if (stray := listed.codes == UNSEEN).any():
                unlisted = levels.list_labels(stray)
                raise InputError(f"{self.name} meets {unlisted}, which its levels= do not list.")
            levels = listed._replace(origin="fixed")
        return levels._replace(contrast=box.contrast)

    def _is_quantity(self, values: Any, as_labels: bool) -> bool:
        """Return whether the values are to be numbers. As labels, only floats are."""
        if isinstance(values, pd.DataFrame) or values.dtype.kind == "f":
            return True
        as_labels = as_labels and values.ndim == 1
        if values.dtype.kind == "m":
            return not (as_labels and self._in_days)
        if values.dtype == object and self._integers_as is not object:
            return False
        return holds_integers(values) and not as_labels

    def _check_rows(self, values: Any, index: pd.Index) -> None:
        """Raise unless the values have the rows of the data."""
        if len(values) != len(index):
            raise InputError(
                f"{self.name} gives {len(values)} rows, but the data have {len(index)}. It reads a "
                "variable from outside the data, or drops rows: make it a column. "
                f"{parsing.LAGS}"
            )
        if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
            raise AlignmentError(
                f"{self.name} has another index than the data, so its values would meet the wrong "
                f"rows. Make it a column of the data first. {parsing.LAGS}"
            )

    def _as_numbers(self, values: Any) -> Array:
        """Return the values as a two-dimensional float array, with NaN where one is missing."""
        if isinstance(values, pd.DataFrame) and any(t.kind in "mM" for t in values.dtypes):
            return np.hstack([self._as_numbers(column) for _, column in values.items()])
        kind = getattr(values, "dtype", np.dtype(float)).kind
        if kind == "M":
            raise self._not_numbers()
        if kind == "m" and self._in_days:
            self.gives_durations = True
            values = np.asarray(values) / np.timedelta64(1, "D")
        try:
            if isinstance(values, np.ndarray) or kind == "m":
                numbers = np.where(pd.isna(values), np.nan, np.asarray(values).astype(float))
            else:
                numbers = values.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise self._not_numbers() from None
        return numbers.reshape(len(numbers), -1 if len(numbers) else 1)

    def _not_numbers(self) -> InputError:
        """Return the error for several columns that cannot be converted to numbers."""
        return InputError(f"{self.name} gives several columns that are not all numbers.")
