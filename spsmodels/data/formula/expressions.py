"""Evaluate one expression of a formula, such as np.log(x) or C(g), on the columns of a table."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import patsy

from spsmodels._typing import Array
from spsmodels.data.formula import indicators, parsing
from spsmodels.data.formula.levels import MISSING, UNSEEN, Levels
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
    gave as bare arrays.
    """

    def __init__(
        self, factor: Any, frame: pd.DataFrame, scope: Mapping[str, Any], arrays: Collection[str]
    ) -> None:
        self._factor = factor
        self._arrays = arrays
        self.name = factor.name()
        self.names = parsing.names_of(factor)
        self.columns = [name for name in self.names.read if name in frame.columns]
        self._state: dict[str, Any] = {}
        self._as_floats = self._complete_only = False
        self._environment = patsy.EvalEnvironment([scope, {"i": indicators.i}])

    def learn(self, frame: pd.DataFrame) -> Value:
        """Return the value on ``frame``, and settle how the expression runs on any other rows."""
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
        has_integers = any(frame[name].dtype.kind in "iu" for name in self.columns)
        if has_integers and not any(mark in self.name for mark in _LABEL_MARKS):
            self._as_floats = True
            with suppress(patsy.PatsyError):
                value = self._memorise(frame)
                if not isinstance(value, Levels) or value.origin == "fixed":
                    return value
        self._as_floats = False
        return self._memorise(frame)

    def _memorise(self, frame: pd.DataFrame) -> Value:
        """Return the value on ``frame``, after patsy's stateful transforms have learnt from it."""
        self._state = {}
        for step in range(self._factor.memorize_passes_needed(self._state, self._environment)):
            rows = frame[~self._incomplete_rows(frame)] if self._complete_only else frame
            with np.errstate(all="ignore"):
                self._factor.memorize_chunk(self._state, step, self._inputs(rows))
                try:
                    self._factor.memorize_finish(self._state, step)
                except (ValueError, TypeError) as error:
                    raise patsy.PatsyError(str(error), self._factor) from error
        return self(frame)

    def _inputs(self, frame: pd.DataFrame) -> dict[str, Any]:
        """Return copies of the columns, since a user's function may write to its argument."""
        inputs = {}
        for name in self.columns:
            column = frame[name].copy()
            if self._as_floats and column.dtype.kind in "iu":
                column = column.astype(float)
            elif column.dtype.name == "geometry":
                import geopandas

                column = geopandas.GeoSeries(column)
            inputs[name] = np.array(column) if name in self._arrays else column
        return inputs

    def __call__(self, frame: pd.DataFrame) -> Value:
        """Return the value on these rows, using what was learnt."""
        complete = ~self._incomplete_rows(frame) if self._complete_only else None
        rows = frame if complete is None else frame[complete]
        with np.errstate(all="ignore"):
            value = self._as_value(self._factor.eval(self._state, self._inputs(rows)), rows.index)
        if complete is None:
            return value
        if isinstance(value, Levels):
            codes = np.full(len(frame), MISSING)
            codes[complete] = value.codes
            return value._replace(codes=codes)
        numbers = np.full((len(frame), value.shape[1]), np.nan)
        numbers[complete] = value
        return numbers

    def _as_value(self, result: Any, index: pd.Index) -> Value:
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
        if box is None and (isinstance(values, pd.DataFrame) or values.dtype.kind in "iufm"):
            return self._as_numbers(values)
        if values.ndim > 1:
            if box is not None or values.dtype.kind != "b":
                raise self._not_numbers()
            return self._as_numbers(values)
        levels = Levels.of(values, self.name)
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

    def _check_rows(self, values: Any, index: pd.Index) -> None:
        """Raise unless the values have the rows of the data."""
        if len(values) != len(index):
            raise InputError(
                f"{self.name} gives {len(values)} rows, but the data have {len(index)}. It reads a "
                "variable from outside the data: add that as a column."
            )
        if isinstance(values, pd.Series | pd.DataFrame) and not values.index.equals(index):
            raise AlignmentError(
                f"{self.name} has another index than the data, so its values would meet the wrong "
                "rows. Make it a column of the data first."
            )

    def _as_numbers(self, values: Any) -> Array:
        """Return the values as a two-dimensional float array, with NaN where one is missing."""
        durations = getattr(values, "dtype", np.dtype(float)).kind == "m"
        try:
            if isinstance(values, np.ndarray) or durations:
                numbers = np.where(pd.isna(values), np.nan, np.asarray(values).astype(float))
            else:
                numbers = values.to_numpy(dtype=float, na_value=np.nan)
        except (TypeError, ValueError):
            raise self._not_numbers() from None
        return numbers.reshape(len(numbers), -1 if len(numbers) else 1)

    def _not_numbers(self) -> InputError:
        """Return the error for several columns that cannot be converted to numbers."""
        return InputError(f"{self.name} gives several columns that are not all numbers.")
