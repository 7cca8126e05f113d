"""Pick a back end from n and the predicted fill-in."""

from spsmodels.exceptions import TooLargeError
from spsmodels.linalg.logdet.backend import Backend
from spsmodels.linalg.logdet.eigenvalues import Eigenvalues
from spsmodels.linalg.logdet.factor_free import FactorFree
from spsmodels.linalg.logdet.factorised import Factorised
from spsmodels.linalg.logdet.panel import PanelBackend
from spsmodels.linalg.operator import Operator
from spsmodels.linalg.stacked import Stacked
from spsmodels.linalg.thresholds import MAX_WIDTH
from spsmodels.weights import DenseMatrix

LOGDET_MODES = ("auto", "exact", "approx")


def backend_for(operator: Operator, mode: str = "auto", probes: int = 8) -> Backend:
    """Return the back end for ``logdet=mode``. ``probes`` matters only if it is factor-free.

    The mode "coarse" is for a search's first pass, and is not offered to users.
    """
    if isinstance(operator, Stacked):
        pieces = [(backend_for(w, mode, probes), count) for w, count in operator.pieces]
        return PanelBackend(operator, pieces)
    if mode == "approx":
        return FactorFree(operator, probes)
    if operator.dense:
        return Eigenvalues(operator)
    if mode == "coarse":
        return FactorFree(operator, probes, coarse=True)
    if mode == "auto" and not operator.factorises:
        return FactorFree(operator, probes)
    if operator.structure.width > MAX_WIDTH:
        raise TooLargeError(
            f"An exact log-determinant of this W needs a dense block of up to "
            f"{operator.structure.width:,} units; the limit is {MAX_WIDTH:,}. "
            "Use logdet='approx', or method='gmm'."
        )
    exact = Eigenvalues if isinstance(operator.entries, DenseMatrix) else Factorised
    return exact(operator)
