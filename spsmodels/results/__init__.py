"""Private layer: results, summaries, impacts and prediction."""

from .description import Description
from .impacts import Impacts
from .prediction import Prediction
from .results import SpatialResults, SpatialResultsWrapper

__all__ = ["Description", "Impacts", "Prediction", "SpatialResults", "SpatialResultsWrapper"]
