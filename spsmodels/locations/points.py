"""Distinct points on a plane or on the Earth, and which of them each row lies at."""

from dataclasses import dataclass
from hashlib import blake2b
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree, distance

from spsmodels._caching import cached_property
from spsmodels._typing import Array, Sparse

# The Earth's mean radius, in km.
EARTH_RADIUS = 6371.0088

_LIVE: WeakValueDictionary[tuple[bytes, bool], "Points"] = WeakValueDictionary()


class Points:
    """Distinct points in sorted order, so that nothing about them depends on the rows' order.

    If ``spherical``, ``coordinates`` are longitudes and latitudes, and distances are great circles
    in km. ``cache`` keeps what depends on the points alone.
    """

    def __init__(self, coordinates: Array, spherical: bool) -> None:
        self.coordinates = coordinates
        self.spherical = spherical
        self.n = len(coordinates)
        self.cache: dict[Any, Any] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared_points, (self.coordinates, self.spherical)

    @cached_property
    def cartesian(self) -> Array:
        """The points about their centre, in the plane or in 3-D, where distances are chords."""
        points = self.coordinates
        if self.spherical:
            lon, lat = np.radians(points.T)
            ring = EARTH_RADIUS * np.cos(lat)
            height = EARTH_RADIUS * np.sin(lat)
            points = np.column_stack([ring * np.cos(lon), ring * np.sin(lon), height])
        return points - (points.min(axis=0) + points.max(axis=0)) / 2

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of `cartesian`. Its ``indices`` put near points together."""
        return KDTree(self.cartesian)

    def arc(self, chord: Any) -> Any:
        """Return the distance between points that are this far apart in `cartesian`."""
        if not self.spherical:
            return chord
        return 2 * EARTH_RADIUS * np.arcsin(np.minimum(chord / (2 * EARTH_RADIUS), 1))

    def chord(self, arc: float) -> float:
        """Return how far apart in `cartesian` two points at this distance are."""
        if not self.spherical:
            return arc
        return float(2 * EARTH_RADIUS * np.sin(min(arc / (2 * EARTH_RADIUS), np.pi / 2)))

    def distances(self, first: Array, second: Array) -> Array:
        """Return the matrix of distances between two sets of `cartesian` positions."""
        return self.arc(distance.cdist(first, second))


def _shared_points(coordinates: Array, spherical: bool) -> Points:
    """Return the `Points` that all living models with these coordinates share."""
    key = blake2b(coordinates.tobytes()).digest(), spherical
    return _LIVE.setdefault(key, Points(coordinates, spherical))


@dataclass(frozen=True, eq=False)
class Locations:
    """Row i lies at point ``codes[i]``.

    ``unit`` is that of the distances, if it is known, and ``argument`` is the code for ``coords=``
    in a printed call.
    """

    points: Points
    codes: Array
    unit: str = ""
    argument: str = "coords"

    @cached_property
    def counts(self) -> Array:
        """The number of rows at each point."""
        return np.bincount(self.codes)

    @cached_property
    def _summing_matrix(self) -> Sparse:
        """The points-by-rows matrix that marks where each row lies."""
        rows = np.arange(len(self.codes))
        return sparse.csr_array((np.ones(len(rows)), (self.codes, rows)))

    def sums(self, values: Array) -> Array:
        """Return the sums of a vector or a matrix over the rows at each point."""
        return self._summing_matrix @ values

    def state(self) -> dict[str, Any]:
        """Return its fields for a saved file, as built-in types and numpy arrays."""
        return {
            "points": (self.points.coordinates, self.points.spherical),
            "codes": self.codes,
            "unit": self.unit,
            "argument": self.argument,
        }

    @classmethod
    def restore(cls, state: dict[str, Any]) -> "Locations":
        """Return the locations whose `state` this is."""
        return cls(
            _shared_points(*state["points"]), state["codes"], state["unit"], state["argument"]
        )

    def format(self, length: float) -> str:
        """Return a distance with its unit, as a summary prints it."""
        return with_unit(length, self.unit)


def with_unit(length: float, unit: str, precision: int = 4) -> str:
    """Return a distance to so many significant digits, followed by any unit."""
    digits = np.format_float_positional(length, precision, fractional=False, trim="-")
    return f"{digits} {unit}".strip()


def locate(coordinates: Array, spherical: bool, unit: str = "") -> Locations:
    """Return the locations of rows with these n x 2 coordinates, which may repeat."""
    x, y = coordinates.T
    if spherical:  # Longitudes may run from 0 to 360, and at a pole they mean nothing.
        x = np.where(np.abs(y) == 90, 0, np.where(x > 180, x - 360, np.where(x == -180, 180, x)))
    distinct, codes = np.unique(x + 1j * y, return_inverse=True)
    points = _shared_points(np.column_stack([distinct.real, distinct.imag]), spherical)
    return Locations(points, codes, "km" if spherical else unit)
