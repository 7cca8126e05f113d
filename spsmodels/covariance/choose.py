"""Turn ``cov_type`` and ``cov_kwds`` into an error structure."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from spsmodels._messages import check_choice, check_flag, check_keywords
from spsmodels.core import Problem
from spsmodels.covariance.base import SHARED_KEYWORDS, STRUCTURES, ErrorStructure
from spsmodels.covariance.by_unit import UnitClustered
from spsmodels.covariance.clustered import Clustered
from spsmodels.covariance.conley import Conley
from spsmodels.covariance.independent import Classical, White
from spsmodels.covariance.network import Network
from spsmodels.data import ModelData
from spsmodels.exceptions import InputError


def structure_named(problem: Problem, method: str, cov_type: Any = None) -> type[ErrorStructure]:
    """Return the class that ``cov_type`` names for this model, or the method's default."""
    if cov_type is None and method == "prewhitened":
        return Conley if problem.locations else Network
    if cov_type is None:
        return UnitClustered if problem.panel else Classical if method == "ml" else White
    named = {name: cls for cls in STRUCTURES.values() for name in (cls.name, *cls.aliases)}
    spelling = next((name for name in named if name.lower() == str(cov_type).lower()), cov_type)
    check_choice("cov_type", spelling, sorted(named))
    if named[spelling].name == Clustered.name:
        return UnitClustered if problem.panel else Clustered
    return named[spelling]


def read_structure(
    structure: type[ErrorStructure], data: ModelData, method: str, w_hac: Any, cov_kwds: Any
) -> ErrorStructure:
    """Return the structure of this class that the user's keywords describe."""
    if not isinstance(cov_kwds, Mapping | None):
        raise InputError(f"cov_kwds must be a dict, not {type(cov_kwds).__name__}.")
    keywords = {"w_hac": w_hac, **(cov_kwds or {})}
    if ("w_hac" in structure.keywords) != (keywords["w_hac"] is not None):
        raise InputError(
            "cov_type='hac' and w_hac= go together, as in fit(method='2sls', cov_type='hac', "
            "w_hac=libpysal.weights.Kernel(coordinates)). The kernel is over space, so it takes "
            "no maxlags."
        )
    if keywords["w_hac"] is None:
        del keywords["w_hac"]
    valid = [*structure.keywords, *SHARED_KEYWORDS]
    check_keywords(f"cov_kwds of {structure.name!r}", keywords, valid)
    scaling = keywords.get("scaling_factor")
    if scaling is not None and not (isinstance(scaling, int | float) and 0 < scaling < np.inf):
        raise InputError(f"scaling_factor must be a positive number, not {scaling!r}.")
    if keywords.get("fill_in") is not None:
        check_flag("fill_in", keywords["fill_in"])
    if method == "prewhitened":
        given = {name: value for name, value in keywords.items() if value is not None}
        keywords = structure.prewhitened_keywords(data.problem) | given
    return structure.read(data, **keywords)
