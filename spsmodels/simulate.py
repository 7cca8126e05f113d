"""Data generators: weights of common shapes, and outcomes from the spatial model.

The weights are row-standardised scipy matrices, which every model accepts.
"""

from collections.abc import Callable, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy import sparse, spatial

from spsmodels._memory import require_memory
from spsmodels._messages import check_choice, check_count, listing, warn
from spsmodels._typing import Array, Seed, Sparse
from spsmodels.core.lag_curve import fixed_point
from spsmodels.data.alignment.rules import Rows
from spsmodels.data.alignment.unlisted import unlisted_notes, with_unlisted
from spsmodels.exceptions import InputError
from spsmodels.linalg import ErrorFilter, LagFilter, Operator, operator_for
from spsmodels.linalg.operator import EXACT
from spsmodels.weights import as_weights_list, take, to_weights
from spsmodels.weights.ids import locate
from spsmodels.weights.links import is_network

__all__ = [
    "delaunay",
    "groups",
    "innovations",
    "lattice",
    "nearest_neighbours",
    "outcome",
    "scale_free",
]


def _weights_from_links(rows: Array, columns: Array, n: int, mutual: bool = True) -> Sparse:
    """Return row-standardised weights with these links, both ways if ``mutual``. Repeats merge."""
    if mutual:
        rows, columns = np.append(rows, columns), np.append(columns, rows)
    links = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n, n))
    counts = np.diff(links.indptr)
    links.data = 1 / np.repeat(counts, counts)
    return links


def _require_links(links: int) -> None:
    """Raise TooLargeError if weights with this many links cannot be built."""
    # A link is held as its two ends, again with its mirror image, and in the sparse matrix.
    require_memory(6 * links, f"These weights would have {links:,} links", "Ask for a smaller map.")


def lattice(rows: int, columns: int | None = None, queen: bool = False) -> Sparse:
    """Return the contiguity weights of a grid, whose cells are numbered row by row.

    Parameters
    ----------
    rows : int
        The number of rows of the grid.
    columns : int, optional
        The number of columns. By default the grid is square.
    queen : bool
        Whether cells that share only a corner are neighbours too. By default they must share an
        edge, which is rook contiguity.

    Returns
    -------
    scipy.sparse.csr_array
        The row-standardised weights, with a row and a column for each cell.

    Raises
    ------
    InputError
        If ``rows`` or ``columns`` is not a positive whole number.

    Examples
    --------
    >>> import spsmodels as sps
    >>> w = sps.simulate.lattice(2, 3)
    >>> print(w.toarray()[0].tolist())
    [0.0, 0.5, 0.0, 0.5, 0.0, 0.0]
    >>> print(w.nnz, sps.simulate.lattice(2, 3, queen=True).nnz)
    14 22
    """
    check_count("rows", rows)
    columns = rows if columns is None else columns
    check_count("columns", columns)
    _require_links(int(rows) * int(columns) * (8 if queen else 4))
    cell = np.arange(rows * columns).reshape(rows, -1)
    pairs = [(cell[1:], cell[:-1]), (cell[:, 1:], cell[:, :-1])]
    if queen:
        pairs += [(cell[1:, 1:], cell[:-1, :-1]), (cell[1:, :-1], cell[:-1, 1:])]
    first, second = (np.concatenate([pair[i].ravel() for pair in pairs]) for i in (0, 1))
    return _weights_from_links(first, second, cell.size)


def nearest_neighbours(n: int, k: int = 5, rng: Seed = None) -> Sparse:
    """Return weights that link random points in a square to their k nearest neighbours.

    Parameters
    ----------
    n : int
        The number of points, which are uniform on the unit square.
    k : int
        The number of neighbours of each.
    rng : int or Generator, optional
        The seed or source of the random draws. By default they differ at each call.

    Returns
    -------
    scipy.sparse.csr_array
        The row-standardised weights, n x n. They are asymmetric.

    Raises
    ------
    InputError
        Unless ``n`` and ``k`` are whole numbers, with n > k > 0.

    Examples
    --------
    >>> import spsmodels as sps
    >>> w = sps.simulate.nearest_neighbours(100, k=4, rng=0)
    >>> print(w.shape, w.nnz, w.max())
    (100, 100) 400 0.25
    """
    check_count("k", k)
    check_count("n", n, k + 1)
    _require_links(int(n) * int(k))
    points = np.random.default_rng(rng).random((n, 2))
    nearest = spatial.KDTree(points).query(points, k + 1)[1][:, 1:]
    return _weights_from_links(np.repeat(np.arange(n), k), nearest.ravel(), n, mutual=False)


def delaunay(n: int, rng: Seed = None) -> Sparse:
    """Return weights that link random points in a square by their Delaunay triangulation.

    These resemble a map's contiguity: links are mutual, and a unit has about six.

    Parameters
    ----------
    n : int
        The number of points, which are uniform on the unit square.
    rng : int or Generator, optional
        The seed or source of the random draws. By default they differ at each call.

    Returns
    -------
    scipy.sparse.csr_array
        The row-standardised weights, n x n.

    Raises
    ------
    InputError
        If ``n`` is not a whole number of at least 4.

    Examples
    --------
    >>> import spsmodels as sps
    >>> w = sps.simulate.delaunay(200, rng=0)
    >>> print(f"{w.nnz / 200:.1f} neighbours on average")
    5.8 neighbours on average
    """
    check_count("n", n, 4)
    _require_links(6 * int(n))
    triangles = spatial.Delaunay(np.random.default_rng(rng).random((n, 2))).simplices
    return _weights_from_links(triangles.ravel(), np.roll(triangles, 1, axis=1).ravel(), n)


def groups(sizes: Sequence[int]) -> Sparse:
    """Return the weights of groups in which everyone is linked to everyone else.

    Parameters
    ----------
    sizes : sequence of int
        The number of members of each group. Units are numbered group by group, and a group of
        one is an island.

    Returns
    -------
    scipy.sparse.csr_array
        The row-standardised weights. They are block diagonal, with 1 / (m - 1) in a group of m.

    Examples
    --------
    >>> import spsmodels as sps
    >>> print(sps.simulate.groups([2, 3]).toarray())
    [[0.  1.  0.  0.  0. ]
     [1.  0.  0.  0.  0. ]
     [0.  0.  0.  0.5 0.5]
     [0.  0.  0.5 0.  0.5]
     [0.  0.  0.5 0.5 0. ]]
    """
    for size in sizes:
        check_count("Each of sizes", size, 0)
    _require_links(sum(int(size) ** 2 for size in sizes))
    group = np.repeat(np.arange(len(sizes)), sizes)
    dummies = sparse.csr_array((np.ones(len(group)), (np.arange(len(group)), group)))
    pairs = sparse.triu(dummies @ dummies.T, 1)
    return _weights_from_links(pairs.row, pairs.col, len(group))


def scale_free(n: int, links: int = 3, rng: Seed = None) -> Sparse:
    """Return the weights of a network with hubs, grown by preferential attachment.

    Parameters
    ----------
    n : int
        The number of units.
    links : int
        How many earlier units each new one picks, in proportion to their degrees. It picks with
        replacement, so it may get fewer links than this.
    rng : int or Generator, optional
        The seed or source of the random draws. By default they differ at each call.

    Returns
    -------
    scipy.sparse.csr_array
        The row-standardised weights, n x n. Links are mutual.

    Raises
    ------
    InputError
        Unless ``n`` and ``links`` are whole numbers, of at least 2 and 1.

    Examples
    --------
    >>> import spsmodels as sps
    >>> degrees = (sps.simulate.scale_free(500, rng=0) > 0).sum(axis=1)
    >>> print(f"mean {degrees.mean():.1f}, largest {degrees.max()}")
    mean 5.9, largest 67
    """
    check_count("links", links)
    check_count("n", n, 2)
    _require_links(2 * int(n) * int(links))
    # A unit is listed once for each of its links, so a uniform draw picks it by its degree.
    ends = [1, 0]
    for unit, draws in enumerate(np.random.default_rng(rng).random((n - 2, links)).tolist(), 2):
        for target in {ends[int(draw * len(ends))] for draw in draws}:
            ends += [unit, target]
    return _weights_from_links(np.array(ends[::2]), np.array(ends[1::2]), n)


def innovations(
    n: int, law: Literal["normal", "skewed", "heavy"] = "normal", sd: Any = 1.0, rng: Seed = None
) -> Array:
    """Return independent innovations with mean 0.

    Parameters
    ----------
    n : int
        The number of draws.
    law : {"normal", "skewed", "heavy"}
        The distribution: normal, chi-squared with 3 degrees of freedom, or Student's t with 5.
        Each is standardised to mean 0 and variance 1 before ``sd`` scales it.
    sd : float or array_like
        The standard deviation, or one for each unit.
    rng : int or Generator, optional
        The seed or source of the random draws. By default they differ at each call.

    Returns
    -------
    ndarray
        The n innovations.

    Raises
    ------
    InputError
        If ``law`` is unknown.

    See Also
    --------
    outcome : Turns innovations into an outcome.

    Examples
    --------
    >>> import spsmodels as sps
    >>> e = sps.simulate.innovations(100_000, "skewed", sd=2, rng=0)
    >>> print(f"{abs(e.mean()):.1f} {e.std():.1f}")
    0.0 2.0
    """
    check_choice("law", law, ("normal", "skewed", "heavy"))
    require_memory(2 * np.prod(n, dtype=float), f"n={n} asks for too many draws", "Lower it.")
    generator = np.random.default_rng(rng)
    if law == "skewed":
        return np.asarray(sd) * (generator.chisquare(3, n) - 3) / np.sqrt(6)
    if law == "heavy":
        return np.asarray(sd) * generator.standard_t(5, n) * np.sqrt(0.6)
    return np.asarray(sd) * generator.standard_normal(n)


def outcome(
    w: Any,
    mean: Any,
    errors: Any,
    *,
    rho: float | Sequence[float] | Callable[[Array], Array] = 0.0,
    ar: float = 0.0,
    ma: float = 0.0,
    w_error: Any = None,
) -> Array:
    """Return the y that solves y = rho W y + mean + u, with u = ar M u + errors + ma M errors.

    Parameters
    ----------
    w : weights, or a list or dict of them
        W, in any form that a model accepts. It is matched to the arrays by position.
    mean : float or array_like
        X beta, with any WX terms.
    errors : array_like
        The innovations, one for each unit.
    rho : float, sequence of float or callable
        The coefficient of the spatial lag: one for each W. With one W, a function f of an array
        puts f(Wy) in the place of rho Wy.
    ar : float
        lambda, the autoregressive parameter of the errors.
    ma : float
        theta, the moving-average parameter of the errors.
    w_error : weights, optional
        M. By default the first W.

    Returns
    -------
    ndarray
        The outcome of each unit.

    Raises
    ------
    InputError
        If the lengths do not agree, or ``rho`` or ``ar`` is outside its stable interval.
    NotApplicableError
        If a function ``rho`` is too steep for y to settle. The solution is unique if its slopes
        lie within one over W's spectral radius, which is not checked.

    See Also
    --------
    innovations : Draws the ``errors``.
    spsmodels.SpatialResults.simulate : Draws outcomes from a fitted model.

    Notes
    -----
    The solution is y = (I - rho W)^-1 (mean + (I - ar M)^-1 (I + ma M) errors). Nothing is drawn
    here, so the same arguments give the same y.

    Examples
    --------
    >>> import spsmodels as sps
    >>> w = sps.simulate.lattice(30)
    >>> x = sps.simulate.innovations(900, rng=0)
    >>> e = sps.simulate.innovations(900, rng=1)
    >>> y = sps.simulate.outcome(w, 1 + 2 * x, e, rho=0.5)
    >>> res = sps.SAR.from_formula("y ~ x", {"y": y, "x": x}, w).fit()
    >>> print(f"{res.params['x']:.1f} {res.params['rho']:.1f}")
    2.0 0.5
    """
    given = as_weights_list(w)
    labelled = [v.index for v in (mean, errors) if isinstance(v, pd.Series)]
    units = labelled[0] if labelled else pd.RangeIndex(np.size(errors))
    lags = [_on_units(*pair, units) for pair in zip(given.items, given.arguments, strict=True)]
    m = lags[0] if w_error is None else _on_units(w_error, "w_error", units)
    errors = np.asarray(errors, dtype=float)
    rhos = np.atleast_1d(np.asarray(0.0 if callable(rho) else rho, dtype=float))
    if errors.shape != (m.n,) or np.shape(mean) not in ((), (m.n,)) or len(rhos) != len(lags):
        raise InputError(f"mean and errors need {m.n} values each, and rho one for each W.")
    lag = LagFilter(lags, rhos)
    if not (lag.stable and m.contains(ar)):
        raise InputError("rho or ar is outside the stable interval of its W. Use a smaller value.")
    inputs = np.asarray(mean) + ErrorFilter(m, ar, ma).unwhiten(errors)
    return fixed_point(rho, lags[0], inputs, EXACT) if callable(rho) else lag.solve(inputs)


def _on_units(w: Any, name: str, units: pd.Index) -> Operator:
    """Return W. Links and graphs, whose order is an accident, follow ``units`` by their ids."""
    weights = to_weights(w, name)
    if not (weights.listed or is_network(w)):
        return operator_for(weights.matrix)
    known = units.is_unique and (locate(weights.ids, units) >= 0).all()
    weights, unlisted = with_unlisted(weights, Rows(units, "index" if known else "position"))
    if not known or len(units) != len(weights.ids):
        raise InputError(
            f"{name} has {len(weights.ids)} units, with the ids {listing(weights.ids, 3)}. Pass "
            "mean or errors as a Series with those ids as its index."
        )
    for note in unlisted_notes(name, unlisted):
        warn(*note)
    return operator_for(take(weights.matrix, locate(units, weights.ids)))
