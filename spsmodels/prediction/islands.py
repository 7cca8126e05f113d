"""The islands' intercepts, for rows to predict."""

from collections.abc import Sequence

import numpy as np

from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.linalg import Operator


def island_intercepts(fitted: Problem, operators: Sequence[Operator], places: Array) -> Array:
    """Return the fit's columns for islands, on the rows of a map with these W, or of none.

    ``places`` gives each row's place in the fit, or -1. A row keeps its intercept as long as it is
    an island. Any other island gets the one that the islands of its W share, if the fit has one.
    """
    values = fitted.exog[:, fitted.island_columns][places] * (places >= 0)[:, None]
    if not (fitted.islands and operators):
        return values
    islands = [w.neighbours == 0 for w in operators]
    values *= np.any(islands, axis=0)[:, None]
    unserved = ~values.any(axis=1)
    for j, r in enumerate(fitted.islands.values()):
        if r is not None:
            values[unserved, j] = islands[r][unserved]
    return values
