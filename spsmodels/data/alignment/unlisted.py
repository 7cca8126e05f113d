"""Add the units that a list of links never names, as islands, unless the ids are in doubt."""

from dataclasses import replace

import numpy as np
import pandas as pd

from spsmodels._messages import Note, listing
from spsmodels.data.alignment.rules import Frame, Rows
from spsmodels.exceptions import AlignmentError, IslandWarning
from spsmodels.weights import Weights, take_known
from spsmodels.weights.ids import in_sorted_order, is_default, is_plain, locate, named_columns


def with_unlisted(w: Weights, rows: Rows, frame: Frame = None) -> tuple[Weights, pd.Index]:
    """Return W with an island for each label that its links do not name, and those labels.

    Only a list of links is extended, and only if each of its own ids is among the labels: an id
    left over on both sides is more likely one unit that is spelt in two ways.
    """
    if not w.listed or rows.align == "position":
        return w, rows.labels[:0]
    labels = rows.labels.to_flat_index().unique()
    if labels.hasnans:
        return w, labels[:0]
    places = locate(labels, w.ids)
    unlisted = labels[places < 0]
    if not len(unlisted):
        return w, unlisted
    unknown = w.ids.delete(places[places >= 0])
    if rows.align == "auto":
        if len(w.ids) == len(rows.labels):  # No unit is lacking, so a column may hold the ids.
            return w, labels[:0]
        _require_index_of_ids(w, labels, len(unknown) > 0, frame)
    if len(unknown):
        raise AlignmentError(
            f"The links of {w.name} never name {len(unlisted)} units of the data: "
            f"{listing(unlisted)}. They do name {len(unknown)} that the data lack: "
            f"{listing(unknown)}. If these are the same units, spell their ids alike. If the "
            "former are islands, give each a link to itself with a weight of 0, or drop the "
            "links of the latter."
        )
    ids = in_sorted_order([*w.ids, *unlisted])
    return replace(w, matrix=take_known(w.matrix, locate(ids, w.ids)), ids=ids), unlisted


def _require_index_of_ids(w: Weights, index: pd.Index, unknown: bool, frame: Frame) -> None:
    """Raise if the index, which the user did not choose, may not be what the links name."""
    columns = {} if frame is None or not is_default(index) else named_columns(frame)
    rivals = [name for name, column in columns.items() if _holds_other_ids(column, w.ids)]
    if rivals or unknown or 2 * len(w.ids) < len(index):
        fix = f"ids={rivals[0]!r}" if rivals else "ids= with the column of ids"
        raise AlignmentError(
            f"The links of {w.name} name {len(w.ids)} units ({listing(w.ids, 3)}), and the data "
            f"have {len(index)} rows. Pass {fix}, or align='index' if the index holds the ids. "
            "Units that no link names are then islands. For a panel, pass time= too."
        )


def _holds_other_ids(column: pd.Series | pd.Index, ids: pd.Index) -> bool:
    """Return whether the column holds all these ids, and is not the row numbers."""
    if not is_plain(column):
        return False
    labels = pd.Index(np.asarray(column))
    return not is_default(labels) and bool((locate(ids, labels.unique()) >= 0).all())


def unlisted_notes(name: str, unlisted: pd.Index) -> list[Note]:
    """Return the warning that these units became islands, if there are any."""
    text = (
        f"No link of {name} names {len(unlisted)} units of the data, which are taken as islands: "
        f"{listing(unlisted)}. To confirm that, give each a link to itself with a weight of 0."
    )
    return [Note(IslandWarning, text)] if len(unlisted) else []
