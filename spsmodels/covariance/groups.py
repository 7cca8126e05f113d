"""Read ``cov_kwds["groups"]``: one or two groupings of the fit's rows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._messages import listing
from spsmodels._typing import Array
from spsmodels.data import ModelData
from spsmodels.data.columns import on_fitted_rows
from spsmodels.data.formula.levels import Levels, check_text
from spsmodels.data.frame import describe_columns
from spsmodels.exceptions import InputError


def _is_name(data: ModelData, name: str) -> bool:
    """Return whether a column or an index level has this very name."""
    table = data.design.frame if data.table is None else data.table
    return name in table.columns or name in table.index.names


def _groupings(data: ModelData, groups: Any) -> list[Any]:
    """Return each grouping that ``groups`` holds, as a column's name or as values."""
    if isinstance(groups, str):
        return [groups] if _is_name(data, groups) else [name.strip() for name in groups.split("+")]
    if isinstance(groups, pd.DataFrame):
        return [column for _, column in groups.items()]
    if isinstance(groups, list | tuple) and len(groups) <= 3:
        return list(groups)
    return list(np.asarray(groups).T) if np.ndim(groups) == 2 else [groups]


def _column(data: ModelData, name: str) -> Any:
    """Return the column or index level of this name, from the model or from the user's table."""
    if name in data.design.frame.columns:
        return data.design.fitted_frame[name]
    if data.table is None:
        raise InputError(
            f"Saved results hold only the model's own columns, and not {name!r}. Pass its values."
        )
    if name in data.table.columns:
        return data.table[name]
    if name in data.table.index.names:
        return data.table.index.get_level_values(name)
    raise InputError(f"groups={name!r} is not a column. {describe_columns(data.table.columns)}")


def _numbered(data: ModelData, values: Any, name: str) -> Array:
    """Return each fitted row's value as a number from 0. Raise if one is missing."""
    values = on_fitted_rows("groups", values, data.matching.keep, data.index)
    check_text(name, Levels.of(values, name), as_labels=True)
    codes = pd.factorize(values)[0]
    if (codes < 0).any():
        raise InputError(
            f"groups is missing in the rows {listing(data.index[codes < 0])}. Fill it in, or "
            "leave those rows out of the model with subset=."
        )
    return codes


def _clusters(data: ModelData, grouping: Any) -> Array:
    """Return each fitted row's cluster. "a^b" and "a:b" have one for each combination."""
    if not isinstance(grouping, str):
        return _numbered(data, grouping, "groups")
    names = [grouping] if _is_name(data, grouping) else re.split(r"\s*[:^]\s*", grouping)
    combined = np.zeros(len(data.index), dtype=int)
    for name in names:
        codes = _numbered(data, _column(data, name), name)
        combined = pd.factorize(combined * (codes.max() + 1) + codes)[0]
    return combined


def read_clusters(data: ModelData, groups: Any) -> tuple[Array, ...]:
    """Return each fitted row's cluster, numbered from 0, for each grouping."""
    groupings = [] if groups is None else _groupings(data, groups)
    if not 1 <= len(groupings) <= 2:
        raise InputError(
            "Clustering needs one or two groupings, as in cov_kwds={'groups': 'zone'} or "
            "{'groups': ['zone', 'year']}."
        )
    clusters = tuple(_clusters(data, grouping) for grouping in groupings)
    if not all(codes.max() for codes in clusters):
        raise InputError("groups puts all the rows in one cluster. It needs several.")
    return clusters
