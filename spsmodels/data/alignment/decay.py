"""Turn a `Decay` into a W that the rows can be matched to, given their coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from spsmodels._typing import Array
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.exceptions import InputError
from spsmodels.locations import Locations
from spsmodels.locations.decay import Decay, decay_range, decayed, neighbour_distances
from spsmodels.weights import Weights, WeightsList, freeze, held


def estimated_decay(weights: WeightsList, w_error: Any) -> Decay | None:
    """Return the `Decay` among a model's W whose decay is to be estimated, if there is one."""
    given = [*weights.items, *([] if w_error is None else [w_error])]
    if not any(isinstance(w, Decay) and w.decay is None for w in given):
        return None
    if len(given) > 1:
        raise InputError(
            "A decay can be estimated only if it is the model's one W. Leave out the others, or "
            "fix it, as in Decay('exponential', decay=2.5)."
        )
    return given[0]


def _units(matching: RowMatch | PanelMatch) -> tuple[pd.Index, Array, Array]:
    """Return the ids that W must have, the places of the fit's units in them, and a row of each."""
    if isinstance(matching, PanelMatch):
        return matching.units, *np.unique(matching.unit[matching.kept], return_index=True)
    if matching.first is None:
        matching.take_units_from_rows()
    assert matching.first is not None
    ids, positions = matching.first
    return ids, positions[matching.keep], np.arange(matching.keep.sum())


def decay_weights(
    decay: Decay, name: str, matching: RowMatch | PanelMatch, locations: Locations | None
) -> tuple[Weights, float]:
    """Return W over the fit's units, and its decay: any fixed one, or else a starting value."""
    if locations is None:
        raise InputError(
            f"{name} is a Decay, which needs to know where the rows lie. Build the model with "
            "coords=, as in coords={'lon': 'LON', 'lat': 'LAT'} for degrees, or coords=['X', 'Y']."
        )
    ids, places, rows = _units(matching)
    distances = neighbour_distances(decay, replace(locations, codes=locations.codes[rows]))
    value = decay.decay or float(np.sqrt(np.prod(decay_range(decay.kind, distances))))
    links = decayed(decay.kind, value, distances).tocoo()
    entries = links.data, (places[links.row], places[links.col])
    matrix = sparse.csr_array(entries, shape=(len(ids), len(ids)))
    return Weights(held(freeze(matrix)), ids, name), value


def as_matrix(
    w: Any, name: str, matching: RowMatch | PanelMatch, locations: Locations | None
) -> Any:
    """Return the W of a `Decay` on the rows of this match, and any other W as it is."""
    return decay_weights(w, name, matching, locations)[0] if isinstance(w, Decay) else w
