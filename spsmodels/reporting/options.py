"""Read the options of `compare`, in the forms that other table makers take too."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from spsmodels._messages import check_choices, check_count
from spsmodels.exceptions import InputError

_EFFECTS = ("direct", "indirect", "total")
_USUAL_LEVELS = (0.1, 0.05, 0.01)


def _is_flag(value: Any) -> bool:
    """Return whether the value is None, True or False, or 0 or 1 in their place."""
    return value is None or (isinstance(value, int | np.integer | np.bool_) and value in (0, 1))


def read_flag(option: str, value: Any) -> bool:
    """Return an option that is on or off."""
    if not _is_flag(value):
        raise InputError(f"{option} must be True or False, not {value!r}.")
    return bool(value)


def _read_names(option: str, value: Any) -> list[Any]:
    """Return one name or compiled pattern, or any collection of them, as a list."""
    names = list(value) if pd.api.types.is_list_like(value) else [value]
    if not all(isinstance(name, str | re.Pattern) for name in names):
        raise InputError(f"{option} takes a name or a list of names, not {value!r}.")
    return names


def read_choices(option: str, value: Any, usual: Sequence[str], valid: Sequence[str]) -> list[str]:
    """Return the chosen ones among ``valid``: ``usual`` for True, and none for False."""
    if _is_flag(value):
        return list(usual) if value else []
    names = [name for name in _read_names(option, value) if name]
    return check_choices(option, names, valid) if names else []


def _is_level(value: Any) -> bool:
    """Return whether the value is a significance level."""
    return isinstance(value, Real) and 0 < float(value) < 1


def _read_stars(stars: Any) -> dict[float, str]:
    """Return the mark of each level, from the highest level to the lowest."""
    if _is_flag(stars):
        stars = _USUAL_LEVELS if stars else ()
    if isinstance(stars, Mapping):
        pairs = [pair if _is_level(pair[0]) else pair[::-1] for pair in stars.items()]
        if all(_is_level(level) and isinstance(mark, str) for level, mark in pairs):
            return dict(sorted(pairs, reverse=True))
    else:
        levels = list(stars) if pd.api.types.is_list_like(stars) else [stars]
        if len(levels) <= 3 and all(map(_is_level, levels)):
            return {level: "*" * j for j, level in enumerate(sorted(levels, reverse=True), 1)}
    raise InputError(
        "stars takes True, False, up to three levels such as (0.1, 0.05, 0.01), or a dict of marks "
        f"such as {{'+': 0.1, '*': 0.05}}, not {stars!r}."
    )


@dataclass(frozen=True)
class Style:
    """The options of `compare` that change only what is shown. ``stars`` has each level's mark."""

    keep: Sequence[Any] | None
    drop: Sequence[Any]
    rename: Mapping[str, str]
    digits: int | None
    stars: Mapping[float, str]
    effects: Sequence[str]

    @classmethod
    def read(cls, keep: Any, drop: Any, rename: Any, digits: Any, stars: Any, impacts: Any) -> Self:
        """Return the user's options once they are checked."""
        if digits is not None:
            check_count("digits", digits, 0)
        is_dict = isinstance(rename, Mapping | pd.Series)
        if not is_dict and (isinstance(rename, np.ndarray | pd.Index) or rename):
            raise InputError("rename must be a dict from a name in the table to its label.")
        dropped = [] if drop is None or drop is False else _read_names("drop", drop)
        return cls(
            keep=None if keep is None else _read_names("keep", keep),
            drop=list(filter(None, dropped)),
            rename=dict(rename) if is_dict else {},
            digits=digits,
            stars=_read_stars(stars),
            effects=read_choices("impacts", impacts, _EFFECTS, _EFFECTS),
        )
