"""The model as arrays, and the least-squares algebra that every subject shares."""

from spsmodels.core.group_effects import FilteredEffects, GroupEffects
from spsmodels.core.innovations import Innovations
from spsmodels.core.panel import Panel, summing_matrix
from spsmodels.core.problem import Problem, Variable, locations_of, panel_of
from spsmodels.core.projection import Projection
from spsmodels.core.spells import Spells
