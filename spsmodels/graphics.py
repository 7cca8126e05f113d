"""Maps. The other plots are methods of the results that they show. All need matplotlib."""

from typing import Any, Literal

import numpy as np

from ._charts import new_axes, plain
from ._messages import check_choice, listing
from .exceptions import AlignmentError, InputError
from .results import Impacts

__all__ = ["plot_impact_map"]

_TITLES = {
    "direct": "Direct effect of {}",
    "received": "Spillover received from the others' {}",
    "emitted": "Spillover emitted by own {}",
}


def plot_impact_map(
    impacts: Impacts,
    gdf: Any,
    variable: str,
    effect: Literal["direct", "received", "emitted"] = "emitted",
    ax: Any = None,
    **style: Any,
) -> Any:
    """Map one column of `Impacts.by_unit`.

    Parameters
    ----------
    impacts : Impacts
    gdf : GeoDataFrame
        Indexed like the data of the fit. Units outside the fit are grey.
    variable : str
    effect : {"direct", "received", "emitted"}
    ax : matplotlib Axes, optional
    **style
        Passed to ``GeoDataFrame.plot``.

    Returns
    -------
    matplotlib Figure
    """
    check_choice("variable", variable, list(impacts.direct.index))
    check_choice("effect", effect, tuple(_TITLES))
    if not hasattr(gdf, "set_geometry") or not hasattr(gdf, "crs"):
        raise InputError(f"gdf must be a GeoDataFrame, not {type(gdf).__name__}.")
    values = impacts.by_unit()[f"{variable}_{effect}"]
    if not values.index.equals(gdf.index):
        if len(absent := values.index.difference(gdf.index)) or not values.index.is_unique:
            raise AlignmentError(
                f"gdf must be indexed like the data of the fit; it lacks {listing(absent)}. "
                "Give both the same unique index."
            )
        values = values.reindex(gdf.index)
    ax = new_axes() if ax is None else ax
    defaults: dict[str, Any] = {"legend": True, "cmap": "viridis"}
    if values.min() < 0 < values.max():
        reach = float(np.abs(values).max())
        defaults |= {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
    if values.isna().any():
        defaults["missing_kwds"] = {"color": "lightgrey"}
    gdf.plot(column=values.to_numpy(), ax=ax, **defaults | style)
    ax.set_title(plain(_TITLES[effect].format(variable)))
    ax.set_axis_off()
    return ax.figure
