"""A W whose decay is a parameter: the operator and its derivative at any value of that."""

from dataclasses import dataclass, replace

import numpy as np

from spsmodels._caching import cached_property
from spsmodels._typing import Array
from spsmodels.linalg import Operator
from spsmodels.locations import Locations
from spsmodels.locations.decay import (
    Decay,
    decay_range,
    excess_distances,
    link_distances,
    link_slopes,
    link_weights,
)

# The step in the log decay for a central difference. It is large beside the noise of probes.
LOG_STEP = 0.005


@dataclass(frozen=True, eq=False)
class DecayingWeights:
    """The user's ``spec`` at one ``value`` of its decay.

    W's links have these ``distances``, and ``excess`` holds their `excess_distances`. The decay is
    sought within ``bounds``.
    """

    spec: Decay
    value: float
    distances: Operator
    excess: Operator
    bounds: tuple[float, float]

    @classmethod
    def on(cls, w: Operator, locations: Locations, spec: Decay, value: float) -> "DecayingWeights":
        """Return the weights that have the links of this W, whose rows lie at these locations."""

        def lengths(piece: Operator, rows: Array) -> Array:
            """Return the distances of the links among these rows."""
            return link_distances(piece.matrix, replace(locations, codes=locations.codes[rows]))

        distances = w.reweighted(lengths)
        excess = distances.reweighted(lambda d, _: excess_distances(spec.kind, d.matrix).data)
        largest = max((piece for piece, _ in distances.pieces), key=lambda piece: piece.n)
        return cls(spec, value, distances, excess, decay_range(spec.kind, largest.matrix))

    @cached_property
    def w(self) -> Operator:
        """W at this decay."""
        kind = self.spec.kind
        return self.excess.reweighted(lambda piece, _: link_weights(kind, self.value, piece.matrix))

    @cached_property
    def slope(self) -> Operator:
        """The derivative of W in the log of the decay."""
        kind = self.spec.kind
        return self.excess.reweighted(lambda piece, _: link_slopes(kind, self.value, piece.matrix))

    @property
    def first_piece(self) -> "DecayingWeights":
        """The weights of one period, in a panel whose periods have the same links."""
        return replace(self, distances=self.distances.first_piece, excess=self.excess.first_piece)

    def at(self, value: float) -> "DecayingWeights":
        """Return the weights at another decay."""
        return replace(self, value=float(value))

    def over_range(self) -> list["DecayingWeights"]:
        """Return the weights at decays that span `bounds`, each at most double the last."""
        low, high = self.bounds
        return list(map(self.at, np.geomspace(low, high, 1 + int(np.ceil(np.log2(high / low))))))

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
