"""What the match of a cross-section and that of a panel share: how each W is normalised."""

from copy import copy
from typing import Any, NamedTuple, Self

from spsmodels._messages import Note, check_choice
from spsmodels._typing import Array
from spsmodels.exceptions import DataWarning
from spsmodels.linalg import Operator
from spsmodels.weights import Matrix, freeze
from spsmodels.weights.transform import standardise_rows

BY_COORDINATES = "by their coordinates"


class CutIslands(NamedTuple):
    """The fit's rows that lost all their neighbours when a W was cut, and a sentence on them."""

    rows: Array
    text: str


class BaseMatch:
    """The base of `RowMatch` and `PanelMatch`. ``notes`` holds the warnings that matching gave.

    ``islands`` is the user's argument, ``cut_islands`` has an entry for each W, and
    ``dropped_islands`` numbers the rows that ``islands="drop"`` took out, within ``subset``.
    """

    normalize: str | None
    notes: list[Note]
    islands: str | None
    whole: list[Any]
    divisors: list[float]
    cut_islands: list[CutIslands]
    dropped_islands: tuple[int, ...]

    def __post_init__(self) -> None:
        check_choice("normalize", self.normalize, (None, "row", "spectral", "minmax"))

    @property
    def islands_of_rivals(self) -> str | None:
        """What becomes of the islands of a W given after the fit, which cannot change its rows."""
        return "intercept" if self.islands == "drop" else self.islands

    def forget_last(self) -> None:
        """Drop the record of the W that was added last."""
        del self.whole[-1], self.divisors[-1], self.cut_islands[-1]

    def with_first(self, count: int) -> Self:
        """Return a match that holds only so many of its W."""
        first = copy(self)
        first.whole = self.whole[:count]
        first.divisors = self.divisors[:count]
        first.cut_islands = self.cut_islands[:count]
        return first

    def followed_by(self, other: "BaseMatch", places: slice) -> Self:
        """Return a match that holds its own W, and then those at these places in ``other``."""
        joined = copy(self)
        joined.whole = self.whole + other.whole[places]
        joined.divisors = self.divisors + other.divisors[places]
        joined.cut_islands = self.cut_islands + other.cut_islands[places]
        return joined

    def _divisor(self, w: Matrix) -> float:
        """Return what spectral or minmax normalisation divides W by, and otherwise 1."""
        if self.normalize == "minmax":
            absolute = abs(w)
            return float(min(absolute.sum(axis=0).max(), absolute.sum(axis=1).max()))
        return Operator(w).radius if self.normalize == "spectral" else 1.0

    def scaled(self, w: Matrix, divisor: float) -> Matrix:
        """Return W, normalised. Only spectral and minmax normalisation use ``divisor``."""
        if self.normalize is None:
            return w
        return standardise_rows(w) if self.normalize == "row" else freeze(w / divisor)

    def _note_unused_units(self, count: int, name: str) -> None:
        """Add a note if any units of this W have no row in the data."""
        if count > 0:
            text = f"{count} units of {name} have no row in the data, and are dropped from it."
            self.notes.append(Note(DataWarning, text))
