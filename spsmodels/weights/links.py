"""Read W from its links: an edge list, a dict of neighbours or a networkx graph."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spsmodels._messages import check_flag, listing
from spsmodels._typing import Array, Sparse
from spsmodels.exceptions import InputError
from spsmodels.weights.edge_columns import end_columns, period_column, weight_column
from spsmodels.weights.ids import in_sorted_order, locate, to_index


def is_network(w: Any) -> bool:
    """Return whether ``w`` is a networkx graph, without importing networkx."""
    return hasattr(w, "is_multigraph") and hasattr(w, "edges")


def read_network(graph: Any, name: str) -> tuple[Sparse, pd.Index]:
    """Return the matrix and the nodes of a networkx graph, read as its adjacency_matrix does.

    An edge without a weight counts 1, and parallel edges add up.
    """
    place = {node: j for j, node in enumerate(graph)}
    links = list(graph.edges(data="weight", default=1))
    if not graph.is_directed():
        links += [(second, first, weight) for first, second, weight in links if first != second]
    rows = np.array([place[link[0]] for link in links], dtype=int)
    columns = np.array([place[link[1]] for link in links], dtype=int)
    weights = _numbers(pd.Series([link[2] for link in links], dtype=object), name)
    return sparse.csr_array((weights, (rows, columns)), shape=(len(place),) * 2), to_index(place)


def table_of_neighbours(neighbours: Mapping[Any, Any], name: str) -> pd.DataFrame:
    """Return the edge list of a dict from each unit to its neighbours, or to their weights."""
    if end_columns(neighbours) and len(neighbours) <= 4:
        raise InputError(f"{name} is a dict of columns. Pass pd.DataFrame({name}).")
    links = []
    for unit, others in neighbours.items():
        if not isinstance(others, Iterable) or isinstance(others, str):
            raise InputError(f"{name}[{unit!r}] must be a list of neighbours, not {others!r}.")
        pairs = others.items() if isinstance(others, Mapping) else ((j, 1) for j in others)
        links += [(unit, other, weight) for other, weight in pairs] or [(unit, unit, 0)]
    table = pd.DataFrame(links, columns=["focal", "neighbor", "weight"], dtype=object)
    table.attrs["directed"] = True
    return table


def read_edge_list(table: pd.DataFrame, name: str, diagonal: bool) -> tuple[Sparse, pd.Index]:
    """Return the matrix of a table from `as_edge_list`, and the ids that it names, sorted.

    ``diagonal`` admits links from a unit to itself.
    """
    ends = end_columns(table.columns)
    assert ends is not None
    _require_one_period(table, name)
    column = weight_column(table, ends, name)
    weights = np.ones(len(table)) if column is None else _numbers(table[column], name)
    rows, columns, ids = _positions(table, ends, name)
    links = pd.MultiIndex([ids, ids], [rows, columns], verify_integrity=False)
    _check_links(links, weights, list(ends), name, diagonal)
    matrix = sparse.csr_array((weights, (rows, columns)), shape=(len(ids),) * 2)
    one_way = ~np.isin(columns * len(ids) + rows, rows * len(ids) + columns)
    directed = table.attrs.get("directed")
    if directed is None:
        if one_way.any() and one_way[rows != columns].all():
            _require_direction(matrix, name)
        return matrix, ids
    check_flag(f"{name}.attrs['directed']", directed)
    if directed:
        return matrix, ids
    reverse = weights[one_way], (columns[one_way], rows[one_way])
    return matrix + sparse.csr_array(reverse, shape=matrix.shape), ids


def _numbers(weights: pd.Series, name: str) -> Array:
    """Return the weights as floats, with NaN for any that are missing."""
    numbers = pd.to_numeric(weights.astype(object), errors="coerce")
    if (wrong := numbers.isna() & weights.notna()).any() or numbers.dtype.kind == "c":
        raise InputError(
            f"{name} has weights that are not real numbers: {listing(weights[wrong], 3)}. Convert "
            "them, or read the file with decimal= or na_values=."
        )
    return numbers.to_numpy(dtype=np.float64, na_value=np.nan)


def _require_one_period(table: pd.DataFrame, name: str) -> None:
    """Raise if the links belong to several periods."""
    if (column := period_column(table)) is not None and table[column].nunique() > 1:
        raise InputError(
            f"{name} has links for several values of {column!r}, which are not a panel's periods. "
            "For a W that changes, pass time=, and write the periods as the data do. Otherwise "
            f"keep the links of one period, or drop {column!r} if it holds no periods."
        )


def _distinct_ids(column: pd.Series, name: str) -> tuple[Array, pd.Index]:
    """Return each row's place among a column's distinct ids, and those ids."""
    codes, labels = pd.factorize(column)
    if (codes < 0).any():
        raise InputError(
            f"{name} has no id in {column.name!r} in {(codes < 0).sum()} rows. Drop those rows: a "
            "unit that no link names is an island."
        )
    values = np.asarray(labels)
    if values.dtype.kind == "f" and (np.spacing(np.abs(values)) > 1).any():
        raise InputError(
            f"The ids in {name}[{column.name!r}] are too long for {values.dtype}, which has lost "
            "their last digits. Read them again as integers or as text."
        )
    return codes, pd.Index(labels.tolist(), tupleize_cols=False)


def _positions(
    table: pd.DataFrame, ends: tuple[Any, Any], name: str
) -> tuple[Array, Array, pd.Index]:
    """Return each link's row and column in W, and the sorted ids of all the units named."""
    first_codes, first = _distinct_ids(table[ends[0]], name)
    second_codes, second = _distinct_ids(table[ends[1]], name)
    only_second = locate(second, first) < 0
    if only_second.all() and len(table) and "directed" not in table.attrs:
        raise InputError(
            f"The two ends of the links in {name} have no id in common: {listing(first, 3)} in "
            f"{ends[0]!r}, and {listing(second, 3)} in {ends[1]!r}. Write both in the same ids. If "
            f"they are right, set {name}.attrs['directed'] to True, or to False for mutual links."
        )
    ids = in_sorted_order([*first, *second[only_second]])
    return locate(first, ids)[first_codes], locate(second, ids)[second_codes], ids


def _check_links(
    links: pd.MultiIndex, weights: Array, ends: list[Any], name: str, diagonal: bool
) -> None:
    """Raise for a link that has no finite weight, is repeated, or leads back to its own unit."""
    if (unknown := ~np.isfinite(weights)).any():
        raise InputError(
            f"{name} has NaN or infinite weights on the links {listing(links[unknown], 3)}. Drop "
            "those rows, or give them weights."
        )
    if (repeated := links.duplicated()).any():
        raise InputError(
            f"{name} has duplicate links: {listing(links[repeated], 3)}. Count each once with "
            f"{name}.drop_duplicates({ends}), or add up their weights with {name}.groupby({ends})"
            "['weight'].sum(). If they are of several periods, name that column as in time=."
        )
    own = (links.codes[0] == links.codes[1]) & (weights != 0)
    if own.any() and not diagonal:
        raise InputError(
            f"{name} has self-links, which would be a non-zero diagonal: {listing(links[own], 3)}. "
            f"A unit cannot be its own neighbour. Pass {name}[{name}[{ends[0]!r}] != "
            f"{name}[{ends[1]!r}]]."
        )


def _require_direction(matrix: Sparse, name: str) -> None:
    """Raise for links of which none is returned, unless they were row-standardised as they are."""
    sums = matrix.sum(axis=1)
    if np.allclose(sums[sums != 0], 1, atol=1e-3) and (matrix.data < 0.99).any():
        return
    raise InputError(
        f"No link in {name} has its reverse, so it may be an undirected list that gives each pair "
        f"once. If the links are mutual, set {name}.attrs['directed'] = False. If they run one "
        f"way, set {name}.attrs['directed'] = True."
    )
