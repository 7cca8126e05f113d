"""The islands' intercepts, for rows to predict."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from spsmodels._messages import listing, warn
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.data import ModelData
from spsmodels.exceptions import IslandWarning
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


def warn_of_zero_lags(
    data: ModelData, operators: Sequence[Operator], intercepts: Array, index: pd.Index
) -> None:
    """Warn of islands for which a fit that treated its own islands has no intercept."""
    fitted = data.unweighted
    treated = fitted.islands or data.matching.dropped_islands
    if not (treated and operators and (fitted.lag or fitted.lagged)):
        return
    rows = np.any([w.neighbours == 0 for w in operators], axis=0) & ~intercepts.any(axis=1)
    # Those that the fit itself had without an intercept are predicted as they were fitted.
    plain = np.any([w.neighbours == 0 for w in fitted.all_w], axis=0)
    plain &= ~fitted.exog[:, fitted.island_columns].any(axis=1)
    if rows.any() and not plain.any():
        warn(
            IslandWarning,
            f"The rows {listing(index[rows])} have no neighbours, and the fit has no intercept for "
            "them. Their lag is 0, so their predictions may be far off. Leave them out, or fit "
            "them with islands='intercept'.",
        )
