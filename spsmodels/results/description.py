"""What results say about their model. It holds no data, so it outlives ``remove_data``."""

from dataclasses import dataclass

from .._messages import Note


@dataclass(frozen=True, eq=False)
class Description:
    """``terms`` maps each term to its parameters. ``labelled`` asks for pandas output."""

    outcome: str
    names: tuple[str, ...]
    k_exog: int
    k_constant: int
    nobs: int
    formula: str | None
    labelled: bool
    terms: dict[str, list[int]]
    weights: dict[str, str]
    matching: str
    endogenous: tuple[str, ...]
    notes: tuple[Note, ...]
