"""Split periods that are text into numbers and words, and write later ones the same way."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from spsmodels._typing import Array

# These are not the calendar module's names, which change with the computer's language.
_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august"),
    *("september", "october", "november", "december"),
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_MONTH_NUMBERS = {
    name[:length]: number for number, name in enumerate(_MONTHS, 1) for length in (3, 4, None)
}
_FILLERS = {"st", "nd", "rd", "th", "of", *_WEEKDAYS, *(name[:3] for name in _WEEKDAYS)}
_TOKEN = re.compile(r"[0-9]{1,18}|[^\W\d_]+")


def _fields(text: str) -> list[re.Match[str]]:
    """Return the numbers and the names of months in the text."""
    tokens = _TOKEN.finditer(text)
    return [token for token in tokens if token[0].isdecimal() or token[0].lower() in _MONTH_NUMBERS]


def _value(field: str) -> int:
    """Return a number, or the number of a month."""
    return int(field) if field.isdecimal() else _MONTH_NUMBERS[field.lower()]


def words_of(text: str) -> tuple[str, ...]:
    """Return the words that are not months, weekdays or the endings of ordinals, in lower case."""
    words = (token.lower() for token in _TOKEN.findall(text) if not token.isdecimal())
    return tuple(word for word in words if word not in _MONTH_NUMBERS and word not in _FILLERS)


def layout_of(text: str) -> str:
    """Return a letter for each field: Y for four digits, n for other numbers, b for a month."""
    fields = (field[0] for field in _fields(text))
    return "".join("b" if not f.isdecimal() else "Y" if len(f) == 4 else "n" for f in fields)


class Spelling:
    """Labels with the same words, and the same number of fields.

    ``values`` has a row for each field and a column for each label, and ``widths`` gives the
    fewest characters that each field takes.
    """

    def __init__(self, texts: Sequence[str]) -> None:
        self.texts = texts
        self.words = words_of(texts[0])
        self.layout = layout_of(texts[0])
        self._fields = [_fields(text) for text in texts]
        self.values = np.array([[_value(field[0]) for field in row] for row in self._fields]).T
        self.widths = np.min([[len(field[0]) for field in row] for row in self._fields], axis=0)

    def _field_text(self, j: int, value: int, is_year: bool) -> str:
        """Return a value as field ``j`` spells it."""
        if self.layout[j] != "b":
            number = value % 100 if is_year and self.widths[j] <= 2 else value
            return str(number).zfill(self.widths[j])
        example = max((row[j][0] for row in self._fields), key=len)
        name = _MONTHS[value - 1][: None if example.lower() in set(_MONTHS) - {"may"} else 3]
        return name.upper() if example.isupper() else name if example.islower() else name.title()

    def write(self, years: Mapping[int, Array], others: Mapping[int, Array]) -> list[str]:
        """Return labels like these, given the new values of the fields, by their place."""
        columns = {**years, **others}
        labels = []
        for row in zip(*columns.values(), strict=True):
            text = self.texts[-1]
            for j, value in sorted(zip(columns, row, strict=True), reverse=True):
                start, end = self._fields[-1][j].span()
                text = text[:start] + self._field_text(j, int(value), j in years) + text[end:]
            labels.append(text)
        return labels

    @property
    def writable(self) -> bool:
        """Whether new values give a right label, which "5th" or a weekday would prevent."""
        return not _FILLERS.intersection(_TOKEN.findall(self.texts[-1].lower()))
