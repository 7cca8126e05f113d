"""Private layer: results, summaries, impacts and prediction."""

from .impacts import Impacts
from .prediction import Prediction
from .results import SpatialResults, SpatialResultsWrapper, announce

__all__ = ["Impacts", "Prediction", "SpatialResults", "SpatialResultsWrapper", "announce"]
