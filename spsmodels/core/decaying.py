"""A W whose decay is a parameter: the operator and its derivative at any value of that."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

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
        bounds = decay_range(spec.kind, largest_piece(distances).matrix)
        return cls(spec, value, distances, excess, bounds)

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

    def half_distances(self, decays: Array) -> Array:
        """Return for each decay the distance within which half of all the weight lies."""
        distances = np.concatenate([piece.matrix.data for piece, _ in self.distances.pieces])
        order = np.argsort(distances)
        halves = []
        for decay in decays:
            pieces = self.at(decay).w.pieces
            weights = np.concatenate([count * piece.matrix.data for piece, count in pieces])
            within = np.cumsum(weights[order])
            halves.append(distances[order[np.searchsorted(within, within[-1] / 2)]])
        return np.array(halves)

    def value_for(self, w: Operator) -> float | None:
        """Return the decay at which these weights are this W, or None if there is none."""

        def gap(log_decay: float) -> float:
            """Return by how much the weights at this decay reach further than W does."""
            difference = self.at(np.exp(log_decay)).w.matrix - w.matrix
            return float((difference * self.excess.matrix).sum())

        # A fixed decay may lie well beyond the range of a search.
        low, high = np.log(self.bounds) + [-10, 10]
        if gap(low) * gap(high) > 0:
            return None
        value = float(np.exp(optimize.brentq(gap, low, high)))
        return value if abs(self.at(value).w.matrix - w.matrix).max() < 1e-8 else None


def largest_piece(w: Operator) -> Operator:
    """Return W, or that of a panel's period with the most units."""
    return max((piece for piece, _ in w.pieces), key=lambda piece: piece.n)
