"""A smooth surface over the map, as regressors that stand in for whatever a region shares."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.polynomial import legendre
from scipy import linalg, sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import ArpackError, eigsh

from spsmodels._typing import Array, Sparse
from spsmodels.core import Problem, summing_matrix
from spsmodels.core.least_squares import independent_columns, qr_triangle
from spsmodels.data import BaseModel
from spsmodels.data.lags.differences import undifferenced
from spsmodels.exceptions import EstimationError, NotApplicableError
from spsmodels.locations import Points
from spsmodels.selection.revision import Revision, class_name, revised

# A surface has one term for so many places, up to a limit. More would take the regressors'
# variation along with the errors'.
_PLACES_PER_TERM, _MOST_TERMS = 10, 20
# In a panel each term's coefficient is a polynomial in time, of this degree.
_DEGREE_IN_TIME = 2
_KNOTS = 500
_BLOCK = 4096
# Up to this many units, the graph's eigenvectors come from a dense matrix.
_DENSE = 1000


def _term_count(places: int) -> int:
    """Return the number of terms in a surface over so many places."""
    if places < 2 * _PLACES_PER_TERM:
        raise NotApplicableError(f"There are only {places} places, too few for a surface.")
    return min(places // _PLACES_PER_TERM, _MOST_TERMS)


def surface_over_points(points: Points) -> Array:
    """Return the leading principal components of a spatial random walk, with a row for each point.

    They are the eigenvectors of minus the doubly centred distances, so they depend neither on the
    axes nor on the units. On a large map they are found at some knots, and extended to the rest.
    """
    count = _term_count(points.n)
    knots = points.cartesian[points.tree.indices[:: max(points.n // _KNOTS, 1)]]
    distances = points.distances(knots, knots)
    means = distances.mean(axis=0)
    centred = distances - means - means[:, None] + means.mean()
    vectors = linalg.eigh(centred, subset_by_index=(0, count - 1))[1]
    blocks = (points.cartesian[start : start + _BLOCK] for start in range(0, points.n, _BLOCK))
    return np.vstack([(points.distances(block, knots) - means) @ vectors for block in blocks])


def _links(problem: Problem) -> Sparse:
    """Return the symmetric strength of the links between units, in the first W."""
    links = abs(problem.w[0].plain.matrix)
    if problem.panel:
        units = summing_matrix(problem.panel.unit)
        links = units @ links @ units.T
    return sparse.csr_array(links + links.T)


def _require_map(links: Sparse, count: int) -> None:
    """Raise unless the graph is like a map: in few pieces, and many steps from end to end."""
    pieces, labels = csgraph.connected_components(links, directed=False)
    if pieces > count:
        raise NotApplicableError(
            f"W falls into {pieces} separate groups, so it does not say which lie near each "
            "other. Build the model with coords=, or absorb the groups."
        )
    largest = np.flatnonzero(labels == np.bincount(labels).argmax())
    end = largest[0]
    for _ in range(2):  # The farthest unit from a farthest unit is about a diameter away.
        steps = csgraph.dijkstra(links, indices=end, unweighted=True)[largest]
        end = largest[steps.argmax()]
    # A map's diameter grows like the square root of its size, and a social network's like the log.
    if steps.max() < len(largest) ** (1 / 3):
        raise NotApplicableError(
            f"Any unit is within about {steps.max():.0f} steps of any other in W, so W is no map "
            "to draw a surface on. Build the model with coords=."
        )


def surface_over_graph(links: Sparse) -> Array:
    """Return the smoothest eigenvectors of the graph's Laplacian. An island's row is 0."""
    degrees = links.sum(axis=1)
    linked = np.flatnonzero(degrees)
    count = _term_count(len(linked))
    links = links[linked][:, linked]
    links.indices, links.indptr = links.indices.astype(np.int32), links.indptr.astype(np.int32)
    _require_map(links, count)
    scaling = sparse.diags_array(1 / np.sqrt(degrees[linked]))
    laplacian = sparse.eye_array(len(linked)) - scaling @ links @ scaling
    if len(linked) <= _DENSE:
        values, vectors = linalg.eigh(laplacian.toarray(), subset_by_index=(0, count))
    else:
        start = np.random.default_rng(0).normal(size=len(linked))
        try:
            values, vectors = eigsh(laplacian.tocsc(), count + 1, sigma=-1e-6, v0=start)
        except ArpackError as error:
            raise EstimationError("W gave no surface. Build the model with coords=.") from error
    # The first eigenvector is the constant. On a graph in pieces it is mixed with the next few.
    vectors = scaling @ vectors[:, np.argsort(values)]
    vectors -= vectors.mean(axis=0)
    surface = np.zeros((len(degrees), count))
    surface[linked] = np.linalg.svd(vectors, full_matrices=False)[0][:, :count]
    return surface


def trend_columns(problem: Problem) -> Array:
    """Return the surface on the problem's rows, less the terms that its X and effects span."""
    panel = problem.panel
    if problem.locations:
        columns = surface_over_points(problem.locations.points)[problem.locations.codes]
    else:
        columns = surface_over_graph(_links(problem))[panel.unit if panel else slice(None)]
    columns = columns / columns.std(axis=0)
    if panel:
        time = (2 * panel.calendar / max(panel.calendar[-1], 1) - 1)[panel.period]
        powers = legendre.legvander(time, _DEGREE_IN_TIME)
        columns = np.hstack([power[:, None] * columns for power in powers.T])
    both = np.hstack([problem.exog, problem.constant[:, None] * columns])
    kept = np.array(independent_columns(qr_triangle(problem.within_or_zero(both)), 1e-6)[0])
    if kept.max(initial=-1) < problem.k:
        raise NotApplicableError("The model's regressors and effects already hold such a surface.")
    return columns[:, kept[kept >= problem.k] - problem.k]


def with_trend(model: BaseModel) -> BaseModel:
    """Return the model with a surface among its regressors, after the formula's own.

    It gets no lags in WX, since a smooth surface is nearly its own lag.
    """
    data = model._data
    design = data.design
    columns = trend_columns(data.problem)
    prefix = "trend"
    while any(str(name).startswith(prefix) for name in (*design.frame, *design.namespace)):
        prefix = f"_{prefix}"
    names = [f"{prefix}_{j + 1}" for j in range(columns.shape[1])]
    values = undifferenced(design, columns)
    frame = pd.concat([design.frame, pd.DataFrame(values, design.frame.index, names)], axis=1)
    widened = replace(data, design=replace(design, frame=frame))
    kind = class_name(data.problem)
    model = revised(model._relative(kind, model._labels, widened), Revision(" + ".join(names)))

    data = model._data
    problem = data.problem
    lags = [j for j, (source, _) in problem.lagged.items() if problem.columns[source] in names]
    kept = [j for j in range(problem.k) if j not in lags]
    data = replace(
        data, problem=problem.select_columns(kept), unweighted=data.unweighted.select_columns(kept)
    )
    labels = data.describe(model._labels.labelled, model._labels.notes)
    return model._relative(kind, labels, data)
