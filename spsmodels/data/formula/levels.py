"""Code a categorical factor, and catch the slips in its text that a file can hide."""

import datetime
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from patsy.util import SortAnythingKey

from spsmodels._messages import listing, warn
from spsmodels._typing import Array
from spsmodels.exceptions import DataWarning, InputError
from spsmodels.weights.ids import rounding_advice, visible_text

MISSING, UNSEEN = -1, -2
CONVERT_TEXT = (
    "Convert it with pd.to_numeric, or read the file with decimal=, thousands= or na_values=."
)
_NUMBER_AS_TEXT = re.compile(
    r"""[\s"'=<>~(]*[-+\u2212]?[$€£¥]?\s*[-+\u2212]?[.,]?\d[\d.,'\u2019\s]*([eE][-+]?\d+)?"""
    r"""\s*([%$€£¥‰]|[A-Z]{3})?[-)"\s]*"""
)


class Levels(NamedTuple):
    """A factor: its ``labels``, and in ``codes`` each row's place among them.

    A code is `MISSING` for a row without a value, and `UNSEEN` for a value that is not a label.
    ``origin`` says where the labels and their order came from: the "values" themselves, a
    "categorical" column, or a list that is "fixed" whatever occurs. ``contrast`` is that of C().
    """

    codes: Array
    labels: list[Any]
    origin: str = "values"
    contrast: Any = None

    @classmethod
    def of(cls, values: Any, name: str) -> "Levels":
        """Return the values as a factor, with its levels in the order that patsy gives them."""
        if isinstance(values.dtype, pd.CategoricalDtype):
            values = pd.Categorical(values)
            return cls(values.codes.astype(int), list(values.categories), "categorical")
        try:
            codes, uniques = pd.factorize(values)
        except TypeError:
            raise InputError(
                f"{name!r} holds lists or other collections. A formula needs numbers or labels."
            ) from None
        levels = cls(codes, list(uniques))
        if all(isinstance(label, bool | np.bool_) for label in levels.labels):
            return levels.among([False, True])._replace(origin="fixed")
        return levels.among(sorted(levels.labels, key=SortAnythingKey))

    def among(self, labels: list[Any]) -> "Levels":
        """Return the same rows, coded by other labels."""
        place = {_key(label): i for i, label in enumerate(labels)}
        places = (place.get(_key(label), UNSEEN) for label in self.labels)
        # The last two entries serve the codes -2 and -1, which stay as they are.
        recode = np.array([*places, UNSEEN, MISSING])
        return self._replace(codes=recode[self.codes], labels=labels)

    def on_rows(self, rows: Array) -> "Levels":
        """Return these rows, without the levels that they lack, whose dummies would be zero."""
        part = self._replace(codes=self.codes[rows])
        if self.origin == "fixed":
            return part
        return part.among([self.labels[i] for i in np.flatnonzero(np.bincount(part.codes))])

    def categorical(self) -> pd.Categorical:
        """Return the factor as a Categorical, for patsy.

        Rows without a level get the first one, and the caller must deal with them.
        """
        labels = pd.Index(self.labels, dtype=object, tupleize_cols=False)
        return pd.Categorical.from_codes(np.maximum(self.codes, 0), labels)

    def list_labels(self, rows: Array) -> str:
        """Return the first few labels that occur in these rows, for a message."""
        return listing(self.labels[i] for i in np.unique(self.codes[rows]))


def _key(label: Any) -> Any:
    """Return a label in a form that is equal for the same date or duration in any type."""
    if type(label) is tuple:
        return tuple(map(_key, label))
    if isinstance(label, np.datetime64) or type(label) is datetime.date:
        return pd.Timestamp(label)
    return pd.Timedelta(label) if isinstance(label, np.timedelta64) else label


def warn_of_rounded_codes(name: str, codes: Any) -> None:
    """Warn if codes are floats too long for their precision, so that some may have merged."""
    if advice := rounding_advice(codes):
        warn(DataWarning, f"{name!r} may not tell its levels apart. {advice}")


def mostly_numbers(labels: list[Any]) -> bool:
    """Return whether there is text among the labels, and half or more of them spell numbers."""
    if not any(isinstance(label, str) for label in labels):
        return False
    return 2 * sum(bool(_NUMBER_AS_TEXT.fullmatch(str(label))) for label in labels) >= len(labels)


def unreadable_cells(labels: list[Any]) -> str:
    """Return the first labels that keep a column from being numbers, or else its first labels."""
    texts = pd.Series([str(label) for label in labels], dtype=object)
    unreadable = texts[pd.to_numeric(texts, errors="coerce").isna()]
    return listing(unreadable if len(unreadable) else texts, 3)


def check_text(name: str, levels: Levels, as_labels: bool) -> None:
    """Raise or warn if a factor seems to hold numbers as text, mistyped labels or rounded codes.

    ``as_labels`` says that the formula asks for labels, as C() does.
    """
    warn_of_rounded_codes(name, levels.labels)
    if levels.origin != "values" or not any(isinstance(label, str) for label in levels.labels):
        return
    texts = [str(label) for label in levels.labels]
    if not as_labels and mostly_numbers(texts):
        raise InputError(
            f"The column {name!r} holds numbers as text, such as {unreadable_cells(texts)}, and "
            f"would become {len(texts) - 1} dummies. {CONVERT_TEXT} If these are labels, write "
            f"C({name})."
        )
    visible = pd.Index([visible_text(text) for text in texts])
    if (twins := visible.duplicated(keep=False)).any():
        raise InputError(
            f"The column {name!r} has levels that differ only by spaces or invisible characters: "
            f"{ascii(np.array(texts)[twins][:6].tolist())}. Clean it with "
            ".str.normalize('NFKC') and .str.strip(), or with .replace()."
        )
    if len(alike := visible[visible.str.casefold().duplicated(keep=False)]):
        warn(
            DataWarning,
            f"The column {name!r} has levels that differ only by case: {listing(alike, 6)}. "
            "They are kept apart. Use .str.lower() to merge them, or .astype('category') if meant.",
        )
    elif not as_labels and len(single := visible[np.bincount(levels.codes) == 1]):
        warn(
            DataWarning,
            f"The column {name!r} has levels with a single row, which a dummy then fits exactly: "
            f"{listing(single)}. Correct any typing errors, or write C({name}) if they are meant.",
        )
