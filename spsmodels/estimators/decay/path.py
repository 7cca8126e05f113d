"""What moves with the decay across its interval, from which other intervals take their shape.

A longer reach changes both the estimate of rho and its precision, so a symmetric interval covers
too seldom. Instead, rho's interval joins its intervals at each decay, each with the part of the
critical value that the decay's own distance from its estimate leaves.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from spsmodels._caching import cached_property
from spsmodels._typing import Array

_POINTS = 601


@dataclass(frozen=True, eq=False)
class DecayPath:
    """The ``half_distances``, in ``unit``, at log decays ``z`` standard errors from the estimate.

    At each, the spatial parameter has one of the ``estimates`` and ``std_errors``. SLX has none.
    """

    z: Array
    half_distances: Array
    unit: str
    estimates: Array | None = None
    std_errors: Array | None = None

    def half_distance_interval(self, critical: float) -> Array:
        """Return the half distances at the ends of the decay's interval, in order."""
        ends = np.clip([-critical, critical], self.z[0], self.z[-1])
        return np.sort(PchipInterpolator(self.z, self.half_distances)(ends))

    @cached_property
    def _finely(self) -> tuple[Array, Array, Array]:
        """``z``, ``estimates`` and ``std_errors`` on a grid that is finest near the estimate."""
        steps = np.linspace(-1, 1, _POINTS)
        z = self.z[-1] * steps * np.abs(steps)
        estimates, std_errors = PchipInterpolator(self.z, [self.estimates, self.std_errors], 1)(z)
        return z, estimates, std_errors

    def interval(self, critical: float) -> tuple[float, float]:
        """Return the values of the spatial parameter whose `distances` are at most ``critical``."""
        z, estimates, std_errors = self._finely
        within = np.abs(z) <= critical
        margins = np.sqrt(critical**2 - z[within] ** 2) * std_errors[within]
        return (estimates[within] - margins).min(), (estimates[within] + margins).max()

    def distances(self, values: Array) -> Array:
        """Return how many standard errors each value lies from the estimates, at its best decay."""
        z, estimates, std_errors = self._finely
        return np.hypot(z, (values[:, None] - estimates) / std_errors).min(axis=1)
