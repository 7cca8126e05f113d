"""Match a panel's units to W, and cut each period's W to the units that it has."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import Note, listing, warn
from spsmodels._typing import Array, Sparse
from spsmodels.data.alignment.base import BaseMatch, CutIslands
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.alignment.rules import Rows, islands_advice
from spsmodels.data.panel.given_weights import GivenWeights, read_given
from spsmodels.data.panel.periods import calendar_positions, locate_periods
from spsmodels.data.panel.rows import PanelRows, require_distinct, sorted_places
from spsmodels.exceptions import AlignmentError, DataWarning, InputError
from spsmodels.linalg import Operator, Period, Stacked, operator_for, stacked_for
from spsmodels.locations.decay import Decay
from spsmodels.weights import Weights, link_counts, take_known
from spsmodels.weights.ids import in_sorted_order, is_default, locate, rounding_advice


class Maps(NamedTuple):
    """One W over all the panel's units. If it changes, ``which`` gives each period's matrix."""

    matrices: list[Sparse]
    which: Array | None = None


def _all_ids(distinct: list[Weights]) -> pd.Index:
    """Return the ids of the first W, followed by any that only later ones have."""
    ids = distinct[0].ids.to_flat_index()
    for other in (w.ids.to_flat_index() for w in distinct[1:] if not w.ids.equals(ids)):
        ids = ids.append(other[locate(other, ids) < 0])
    return ids


def _unknown_units(units: pd.Index, lacking: Array, ids: pd.Index, w: Weights) -> AlignmentError:
    """Return the error for the data's units that ``lacking`` marks, which are not in ``ids``."""
    positions = locate(units, ids)
    unused = ids.delete(positions[positions >= 0])
    advice = "Correct their ids, or leave their rows out with subset=."
    if not len(unused):
        advice = f"Correct any mistyped id. {islands_advice(w.name)}"
    elif len(ids) == len(units) and is_default(w.ids):
        advice = (
            f"{w.name} has no ids of its own. Give it as a DataFrame that is labelled by unit, or "
            "pass align='position' if its rows follow the units' ids in sorted order."
        )
    advice = rounding_advice(units) or rounding_advice(w.ids) or advice
    return AlignmentError(
        f"{w.name} lacks {lacking.sum()} units of the data: {listing(units[lacking])}. Unmatched "
        f"in {w.name}: {listing(unused) or 'none'}. {advice}"
    )


@dataclass(eq=False)
class PanelMatch(BaseMatch):
    """The match of a panel's rows to their units and periods, and to each W of the model.

    ``unit`` and ``period`` place each row that ``subset`` chose in ``units`` and ``periods``.
    ``kept`` marks those of them that are in the fit, and ``keep`` does so for the whole table.
    ``rule``, ``whole`` and ``divisors`` are as in `RowMatch`, ``ids`` and ``time`` as in
    `PanelRows`, and ``ordered`` as in `Periods`. ``positions`` are the periods'
    `calendar_positions`, and None if their order is unknown or an older file did not save them.
    """

    units: pd.Index
    periods: pd.Index
    unit: Array
    period: Array
    kept: Array
    keep: Array
    normalize: str | None
    ids: Any
    time: Any
    ordered: bool
    rule: str
    by_position: bool
    whole: list[Maps] = field(default_factory=list)
    divisors: list[float] = field(default_factory=list)
    notes: list[Note] = field(default_factory=list)
    islands: str | None = "zero"
    cut_islands: list[CutIslands] = field(default_factory=list)
    dropped_islands: tuple[int, ...] = ()
    positions: Array | None = None
    # The first W as the user gave it and as `of` read it, so that `add` need not read it again.
    _already_read: tuple[Any, GivenWeights] | None = field(default=None, init=False, repr=False)

    @classmethod
    def of(
        cls, rows: PanelRows, kept: Array, keep: Array, w: Any, align: str, normalize: str | None
    ) -> "PanelMatch":
        """Return the match of these rows, which holds no W until `add` is called.

        The units take the order of ``w``, the first W, so the rows' order changes nothing.
        """
        codes, as_given = pd.factorize(rows.labels)
        labels = pd.Index(np.asarray(as_given), tupleize_cols=False)
        by_position = align == "position"
        given = None
        if not isinstance(w, Decay):
            given = read_given(w, "w", labels, by_position, rows.time, rows.periods.labels)
        if by_position:
            places = sorted_places(as_given)
        elif given is None:
            places = locate(labels, in_sorted_order(list(labels)))
        else:
            ids = _all_ids(given.distinct)
            if ((places := locate(labels, ids)) < 0).any():
                _refuse_mix_ups(rows, ids)
                raise _unknown_units(labels, places < 0, ids, given.distinct[0])
        _, first, numbers = np.unique(places, return_index=True, return_inverse=True)
        require_distinct(rows, numbers[codes])
        match = cls(
            units=labels[first],
            periods=rows.periods.labels,
            unit=numbers[codes],
            period=rows.periods.codes,
            kept=kept,
            keep=keep,
            normalize=normalize,
            ids=rows.ids,
            time=rows.time,
            ordered=rows.periods.ordered,
            rule="by position, with the units sorted" if by_position else f"by {rows.source}",
            by_position=by_position,
            positions=calendar_positions(rows.periods.labels),
        )
        match._already_read = given and (w, given)
        return match

    def _read_once(self, w: Any, name: str) -> GivenWeights:
        """Return `read_given` of ``w``, without reading the first W a second time."""
        read, self._already_read = self._already_read, None  # Nothing of the user's may stay here.
        if read and read[0] is w:
            return read[1]
        return read_given(w, name, self.units, self.by_position, self.time, self.periods)

    def _places_in(self, weights: Weights) -> Array:
        """Return each unit's position in W, or -1."""
        if not self.by_position:
            return locate(self.units, weights.ids)
        if len(weights.ids) != len(self.units):
            raise AlignmentError(
                f"{weights.name} has {len(weights.ids)} units and the data have {len(self.units)}, "
                "so they cannot be matched by position. Give W the units' ids."
            )
        return np.arange(len(self.units))

    def _which(self, w: Mapping[Any, Any], name: str) -> Array:
        """Return each period's place among the distinct W in the dict, or -1 if it has none."""
        which = np.full(len(self.periods), -1)
        places = locate_periods(pd.Index(list(w), tupleize_cols=False), self.periods)
        if (twice := pd.Index(places).duplicated(keep=False) & (places >= 0)).any():
            keys_given = [key for key, repeated in zip(w, twice, strict=True) if repeated]
            raise InputError(
                f"{name} has several keys for one period: {listing(keys_given)}. Give each period "
                "one W."
            )
        numbers = pd.factorize(np.array([id(item) for item in w.values()]))[0]
        which[places[places >= 0]] = numbers[places >= 0]
        needed = np.bincount(self.period[self.kept], minlength=len(which)) > 0
        if (lacking := needed & (which < 0)).any():
            raise InputError(
                f"{name} is a dict from period to W, and lacks {listing(self.periods[lacking])}. "
                f"Its keys are {listing(w)}. Give it a W for every period."
            )
        return which

    def _maps(self, given: GivenWeights, name: str) -> tuple[Maps, int, Array]:
        """Return W over all the panel's units, and the most units of one W that the data lack.

        With them comes each unit's number of neighbours in each of the user's matrices.
        """
        which = None if given.by_period is None else self._which(given.by_period, name)
        matrices = []
        neighbours = []
        unused = 0
        for j, weights in enumerate(given.distinct):
            positions = self._places_in(weights)
            rows = self.kept if which is None else self.kept & (which[self.period] == j)
            present = np.bincount(self.unit[rows], minlength=len(self.units)) > 0
            if (lacking := present & (positions < 0)).any():
                raise _unknown_units(self.units, lacking, weights.ids, weights)
            unused = max(unused, len(weights.ids) - int((positions >= 0).sum()))
            matrices.append(take_known(weights.matrix, positions))
            neighbours.append(link_counts(weights.matrix)[positions])
        return Maps(matrices, which), unused, np.array(neighbours)

    def stack(
        self, maps: Maps, unit: Array, period: Array, divisor: float | None = None
    ) -> tuple[Stacked, float]:
        """Return W for rows with these units and periods, and what ``normalize`` divided it by."""
        order = np.argsort(period * len(self.units) + unit, kind="stable")
        rows_by_period = np.split(order, np.flatnonzero(np.diff(period[order])) + 1)
        # Periods with the same W and the same units share one block.
        blocks: dict[tuple[int, bytes], Sparse] = {}
        block_keys = []
        for rows in rows_by_period:
            j = 0 if maps.which is None else maps.which[period[rows[0]]]
            if (key := (j, unit[rows].tobytes())) not in blocks:
                blocks[key] = take_known(maps.matrices[j], unit[rows])
            block_keys.append(key)
        if not (linked := [block for block in blocks.values() if block.nnz]):
            raise InputError(
                "No two rows of one period are neighbours in W. Check that time= names periods "
                "that the units share, and keep more rows."
            )
        # One divisor for all periods, so that rho means the same in each.
        divisor = divisor or max(map(self._divisor, linked))
        operators = {key: operator_for(self.scaled(b, divisor)) for key, b in blocks.items()}
        pairs = zip(block_keys, rows_by_period, strict=True)
        return stacked_for([Period(operators[key], rows) for key, rows in pairs]), divisor

    def on_fit(self, maps: Maps, divisor: float | None = None) -> tuple[Stacked, float]:
        """Return W on the fitted rows, and what ``normalize`` divided it by."""
        return self.stack(maps, self.unit[self.kept], self.period[self.kept], divisor)

    def add(
        self, w: Any, name: str, data: pd.DataFrame | None, divisor: float | None = None
    ) -> Operator:
        """Return one of the model's own W on the fitted rows, and record it.

        The arguments are those of `RowMatch.add`, though a panel has no use for ``data``.
        """
        given = self._read_once(w, name)
        maps, unused, neighbours = self._maps(given, name)
        self.notes += given.notes
        if len(self.kept) == len(self.keep):  # Otherwise subset= may have left them out.
            self._note_unused_units(unused, name)
        operator, divisor = self.on_fit(maps, divisor)
        self.whole.append(maps)
        self.divisors.append(divisor)
        self.cut_islands.append(self._cut_islands(maps, neighbours, operator, name))
        return operator

    def _cut_islands(
        self, maps: Maps, neighbours: Array, on_fit: Operator, name: str
    ) -> CutIslands:
        """Return the fit's rows that have ``neighbours`` in the user's W, and none in the fit."""
        unit = self.unit[self.kept]
        period = self.period[self.kept]
        before = neighbours[0 if maps.which is None else maps.which[period], unit]
        rows = (on_fit.neighbours == 0) & (before > 0)
        text = (
            f"Absent units leave {rows.sum()} rows without neighbours in {name}: "
            f"{self.cells(unit[rows], period[rows])}."
        )
        return CutIslands(rows, text)

    def row_names(self, rows: Array) -> list[str]:
        """Return a distinct name for each of the fit's rows at these places."""
        units = self.units[self.unit[self.kept][rows]]
        periods = self.periods[self.period[self.kept][rows]].astype(str)
        return [f"{unit}, {period}" for unit, period in zip(units.tolist(), periods, strict=True)]

    def _other_maps(self, w: Any, name: str) -> tuple[Maps, Array]:
        """Return a W given after the fit, over all units, and their numbers of neighbours in it.

        A bare matrix follows the model's W.
        """
        given = self._read_once(w, name)
        for note in given.notes:
            warn(*note)
        ids = given.distinct[0].ids
        bare = given.by_period is None and is_default(ids) and len(ids) == len(self.units)
        if bare and not self.by_position and (locate(self.units, ids) < 0).any():
            warn(
                DataWarning,
                f"{name} has no ids, so it was matched to the model's W by position, which is "
                f"a guess. Give it the same ids: {listing(self.units, 3)}.",
            )
            return Maps([given.distinct[0].matrix]), link_counts(given.distinct[0].matrix)[None]
        maps, _, neighbours = self._maps(given, name)
        return maps, neighbours

    def match_other(self, w: Any, name: str) -> tuple["PanelMatch", Operator]:
        """Return a match that holds only a W given after the fit, and that W on the fitted rows."""
        maps, neighbours = self._other_maps(w, name)
        operator, divisor = self.on_fit(maps)
        cut = self._cut_islands(maps, neighbours, operator, name)
        other = replace(self, whole=[maps], divisors=[divisor], notes=[], cut_islands=[cut])
        other.islands = self.islands_of_rivals
        return other, operator

    def cells(self, unit: Array, period: Array) -> str:
        """Return the first few of these pairs of unit and period, for a message."""
        pairs = zip(self.units[unit[:4]].tolist(), self.periods[period[:4]].tolist(), strict=True)
        return listing(pairs, 3)

    @property
    def fitted_units(self) -> pd.Index:
        """The ids of the units that have a row in the fit."""
        return self.units[np.flatnonzero(np.bincount(self.unit[self.kept]))].rename(self.ids)

    @property
    def fitted_periods(self) -> pd.Index:
        """The periods that have a row in the fit."""
        return self.periods[np.flatnonzero(np.bincount(self.period[self.kept]))].rename(self.time)

    @property
    def periods_so_far(self) -> pd.Index:
        """The periods up to the fit's last, with any that gave only lags."""
        return self.periods[: self.period[self.kept].max() + 1]

    def by_unit(self) -> RowMatch:
        """Return the match of a table with one row for each unit in the fit."""
        units = self.fitted_units
        every = np.arange(len(units))
        rows = Rows(units, "index", "given ids")
        return RowMatch(rows, np.ones(len(units), dtype=bool), None, self.ids, first=(units, every))


def _refuse_mix_ups(rows: PanelRows, ids: pd.Index) -> None:
    """Raise if W's ids suggest that it has a row for each row of the data, or for each period."""
    if len(ids) == len(rows.labels):
        raise AlignmentError(
            f"w has {len(ids)} rows, as the data have. A panel takes one W with a row for each "
            "unit, or a dict from period to W."
        )
    if len(ids) == len(rows.periods.labels) and (locate(rows.periods.labels, ids) >= 0).all():
        raise AlignmentError("The ids of w are in time=, and not in ids=. Swap the two.")
