"""Read the arguments of ``predict``: the rows to predict, and the map that they lie on."""

from typing import Any

from spsmodels._fitted import FittedModel
from spsmodels._messages import check_flag
from spsmodels.exceptions import InputError
from spsmodels.prediction.new_data import Target
from spsmodels.prediction.new_panel import NewPanel
from spsmodels.prediction.new_units import NewUnits


def read_target(
    fitted: FittedModel,
    exog: Any,
    w: Any,
    w_error: Any,
    ids: Any,
    align: str,
    *,
    conditional: bool,
    errors: bool,
    durbin: Any = None,
) -> Target:
    """Return the rows to predict. ``errors`` asks for their error process and variances too."""
    check_flag("conditional", conditional)
    data = fitted.data
    if w is None and w_error is not None:
        raise InputError("w_error= describes another map, so it needs w= too.")
    if w is None and durbin is not None:
        raise InputError("durbin= describes another map, so it needs w= too.")
    if exog is None:
        if w is not None:
            raise InputError("Pass the data of the new map together with w=.")
        target = Target.of_fit(data)
    else:
        reader = NewPanel if data.problem.panel else NewUnits
        new = reader(data, exog, ids, align, outcome=conditional, errors=errors)
        w = new.rebuilt_w() if w is None else w
        target = new.without_map() if w is None else new.on_map(w, w_error, durbin)
    if target.on_map:
        fitted.require_stable(target.on_map)
    return target
