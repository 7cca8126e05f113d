"""Private layer: from the user's table, formula and weights to a `Problem` of arrays."""

from .labels import Labels
from .model import DataModel
from .model_data import ModelData

__all__ = ["DataModel", "Labels", "ModelData"]
