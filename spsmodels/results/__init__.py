"""Private layer: results, summaries, impacts, prediction, decisions and the paper's table."""

from .decisions import Diagnosis, WeightsTable
from .impacts import Impacts
from .paper import Comparison
from .prediction import Prediction
from .results import SpatialResults, SpatialResultsWrapper, announce

__all__ = [
    "Comparison",
    "Diagnosis",
    "Impacts",
    "Prediction",
    "SpatialResults",
    "SpatialResultsWrapper",
    "WeightsTable",
    "announce",
]
