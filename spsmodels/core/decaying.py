"""A W whose decay is a parameter: the operator and its derivative at any value of that."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._typing import Array, Sparse
from spsmodels.linalg import Operator
from spsmodels.locations import Locations
from spsmodels.locations.decay import Decay, decay_range, decayed, decayed_slope, link_distances


@dataclass(frozen=True, eq=False)
class DecayingWeights:
    """The user's ``spec`` at one ``value`` of its decay. ``distances`` are those of W's links."""

    spec: Decay
    value: float
    distances: Operator

    @classmethod
    def on(cls, w: Operator, locations: Locations, spec: Decay, value: float) -> "DecayingWeights":
        """Return the weights that have the links of this W, whose rows lie at these locations."""

        def distances(links: Sparse, rows: Array) -> Sparse:
            """Return the distances of the links among these rows."""
            return link_distances(links, replace(locations, codes=locations.codes[rows]))

        return cls(spec, value, w.with_entries(distances))

    @cached_property
    def w(self) -> Operator:
        """W at this decay."""
        weights = partial(decayed, self.spec.kind, self.value)
        return self.distances.with_entries(lambda distances, _: weights(distances))

    @cached_property
    def slope(self) -> Operator:
        """The derivative of W in the log of the decay."""
        slopes = partial(decayed_slope, self.spec.kind, self.value)
        return self.distances.with_entries(lambda distances, _: slopes(distances))

    @property
    def bounds(self) -> tuple[float, float]:
        """The ends of the range over which the decay is sought."""
        largest = max((piece for piece, _ in self.distances.pieces), key=lambda piece: piece.n)
        return decay_range(self.spec.kind, largest.matrix)

    def at(self, value: float) -> "DecayingWeights":
        """Return the weights at another decay."""
        return replace(self, value=float(value))

    def share_within(self) -> tuple[Array, Array]:
        """Return the links' distances in order, and the share of all the weight within each."""
        pieces = self.distances.pieces
        distances = np.concatenate([piece.matrix.data for piece, _ in pieces])
        weights = np.concatenate([count * piece.matrix.data for piece, count in self.w.pieces])
        order = np.argsort(distances)
        return distances[order], np.cumsum(weights[order]) / weights.sum()

    @property
    def half_distance(self) -> float:
        """The distance within which half of all the weight lies."""
        distances, shares = self.share_within()
        return float(distances[np.searchsorted(shares, 0.5)])
