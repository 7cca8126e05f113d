"""One factor's columns of D: an intercept and any slopes for each level, made orthonormal."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spsmodels._typing import Array, Sparse

# A variable adds nothing to a level if the earlier ones leave only this share of its length.
_ROUNDING = 1e-11


class FactorColumns:
    """Gram-Schmidt on some variables, within each level of a factor.

    ``variables`` holds ones for the intercept, which comes first, and then each slope's variable.
    So a year near 2000 is centred before anything is squared. ``basis`` has the orthonormal
    variables, weighted. ``spans`` says, by variable and level, whether it adds a direction there;
    where it does not, as in a level with too few rows, the basis is zero.
    """

    def __init__(
        self, codes: Array, variables: Sequence[Array], sqrt_weights: Array | None = None
    ) -> None:
        self.basis: list[Array] = []
        self.lengths: list[Array] = []
        self.spans: list[Array] = []
        self._coefficients: list[Array] = []
        self._codes = codes
        self._levels = int(codes.max()) + 1
        self.width = self._levels * len(variables)
        for values in variables:
            self._add(values if sqrt_weights is None else sqrt_weights * values)

    def _sums(self, values: Array) -> Array:
        """Return the sum over each level's rows."""
        return np.bincount(self._codes, values)

    def _add(self, values: Array) -> None:
        """Append what the earlier variables leave of this one, with unit length in each level."""
        original = np.sqrt(self._sums(values**2))
        coefficients = np.zeros((len(self.basis), self._levels))
        # The second pass removes the rounding errors of the first.
        for j, earlier in 2 * list(enumerate(self.basis)):
            step = self._sums(earlier * values)
            values = values - step[self._codes] * earlier
            coefficients[j] += step
        length = np.sqrt(self._sums(values**2)) if self.basis else original
        spans = length > _ROUNDING * original
        length = np.where(spans, length, np.where(original > 0, original, 1))
        self.basis.append(values / np.where(spans, length, np.inf)[self._codes])
        self.lengths.append(length)
        self.spans.append(spans)
        self._coefficients.append(coefficients)

    @property
    def ranks(self) -> Array:
        """The number of effects that each level has."""
        return np.sum(self.spans, axis=0)

    @property
    def matrix(self) -> Sparse:
        """The weighted columns, one for each variable and level."""
        return self._spread(self._codes, self.basis)

    def for_rows(self, codes: Array, variables: Sequence[Array]) -> Sparse:
        """Return the same combinations of the variables, without weights, for other rows."""
        basis: list[Array] = []
        for j, values in enumerate(variables):
            for coefficients, earlier in zip(self._coefficients[j], basis, strict=True):
                values = values - coefficients[codes] * earlier
            basis.append(values / self.lengths[j][codes])
        return self._spread(codes, basis)

    def _spread(self, codes: Array, basis: Sequence[Array]) -> Sparse:
        """Return the matrix that has each row's values in the columns of its level."""
        columns = codes[:, None] + self._levels * np.arange(len(basis))
        starts = len(basis) * np.arange(len(codes) + 1)
        parts = np.column_stack(basis).ravel(), columns.ravel(), starts
        return sparse.csr_array(parts, shape=(len(codes), self.width))
