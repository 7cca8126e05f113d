"""The errors and warnings of spsmodels."""

from statsmodels.tools import sm_exceptions

__all__ = [
    "AlignmentError",
    "ApproximationWarning",
    "BiasWarning",
    "BoundaryWarning",
    "CollinearityWarning",
    "ConvergenceWarning",
    "DataWarning",
    "EstimationError",
    "IdentificationWarning",
    "InferenceWarning",
    "InputError",
    "IslandWarning",
    "NotApplicableError",
    "SpatialWarning",
    "TooLargeError",
    "WeakInstrumentWarning",
]


class InputError(ValueError):
    """The data, the weights or an option cannot be used as given."""


class AlignmentError(InputError):
    """The rows of the data cannot be matched to the units of W."""


class NotApplicableError(ValueError):
    """The theory of a test or method does not cover this model or fit."""


class TooLargeError(MemoryError):
    """The job is past a stated size limit, and was not started."""


class EstimationError(RuntimeError):
    """A numerical routine failed to reach an answer."""


class SpatialWarning(UserWarning):
    """Base class of all warnings of spsmodels."""


class DataWarning(SpatialWarning):
    """The data were used in a way that may be unexpected."""


class IslandWarning(DataWarning):
    """Some units have no neighbours, in a way that can change the estimates."""


class CollinearityWarning(DataWarning):
    """Columns that added no information were left out."""


class BoundaryWarning(SpatialWarning):
    """A spatial parameter is on or outside the edge of its stable interval."""


class ConvergenceWarning(SpatialWarning, sm_exceptions.ConvergenceWarning):
    """The optimiser stopped before it converged."""


class IdentificationWarning(SpatialWarning):
    """The data say little about a parameter, or about which of two is at work."""


class WeakInstrumentWarning(IdentificationWarning):
    """The instruments predict an endogenous regressor poorly."""


class InferenceWarning(SpatialWarning):
    """A standard error, p-value or effect should not be taken at face value."""


class BiasWarning(InferenceWarning):
    """This estimator is biased on these data, and another is not."""


class ApproximationWarning(SpatialWarning):
    """A number that is normally exact was estimated, because of the size of the data."""
