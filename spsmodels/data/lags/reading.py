"""Give a design the columns of its L(), F() and D(), and leave out the rows that have none."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import OUTCOME, Design
from spsmodels.data.lags.history import History, lacking_rows
from spsmodels.data.lags.notation import OPERATORS, Notation, all_calls
from spsmodels.data.panel.assembly import PanelOptions
from spsmodels.data.panel.rows import read_rows, require_distinct, rows_of_same_units
from spsmodels.exceptions import InputError


def _operators(design: Design) -> tuple[str, ...]:
    """Return those of L, F and D that the formulas call, and that the user has not defined."""
    factors = parsing.factors(*design.termlists)
    called = {name for factor in factors for name in parsing.names_of(factor).called}
    return tuple(n for n in OPERATORS if n in called and not callable(design.namespace.get(n)))


def _read_history(
    design: Design, table: pd.DataFrame, keep: Array, ids: Any, time: Any, align: str
) -> History:
    """Return the rows ``keep``, and for lags all the other rows of their units."""
    operators = _operators(design)
    readable = rows_of_same_units(table, keep, ids, time) if operators else keep
    try:
        rows = read_rows(table, readable, ids, time, align)
        unit, units = rows.labels.factorize()
        require_distinct(rows, unit)
    except InputError as error:
        if (readable == keep).all():
            raise
        raise InputError(
            f"{error} A lag reads the rows that subset= leaves out too, so take them out of the "
            "data instead."
        ) from None
    termlists = Notation(operators, design.namespace).read(design.termlists)
    return History(
        table=design.frame[readable],
        unit=unit,
        period=rows.periods.codes,
        units=pd.Index(np.asarray(units), tupleize_cols=False),
        periods=rows.periods.labels,
        chosen=keep[readable],
        operators=operators,
        names=tuple(call.name for call in all_calls(parsing.factors(*termlists))),
    )


def _lost_rows(design: Design, history: History, dynamic: bool) -> Array:
    """Return the mask of the chosen rows that lack a lag, or whose last outcome does."""
    lost = lacking_rows(parsing.factors(*design.termlists), history.timeline)
    if dynamic:
        earlier = history.timeline.earlier(1)
        no_outcome = lacking_rows(parsing.factors(design.termlists[OUTCOME]), history.timeline)
        lost |= (earlier >= 0) & no_outcome[earlier]
    if lost[history.chosen].all():
        raise InputError(
            f"No rows are left: no unit has all the periods that {', '.join(history.names)} would "
            "read. Use shorter lags, and check that time= gives evenly spaced periods."
        )
    return lost[history.chosen]


def subset_with_lags(
    design: Design,
    table: pd.DataFrame,
    keep: Array,
    ids: Any,
    panel: PanelOptions | None,
    align: str,
) -> Design:
    """Return the design of the table's rows ``keep``, with any lags made from all of its rows."""
    chosen = design.subset(keep)
    operators = _operators(design)
    if not (operators or (panel and panel.effects == "difference")):
        return chosen
    if panel is None:
        raise InputError(
            f"{operators[0]}() runs over the periods of a panel's units, and this model is a "
            "cross-section. For a panel, pass ids= and time=. For the spatial lag of a regressor, "
            "use durbin=."
        )
    history = _read_history(design, table, keep, ids, panel.time, align)
    # The formula is read again for repairs and saved files, after a loop may have changed its lags.
    lists = {name: list(v) for name, v in design.namespace.items() if type(v) is list}
    design = replace(chosen, history=history, namespace={**design.namespace, **lists})
    with parsing.explaining_errors(table.columns):
        frame = design.lag_columns.table[history.chosen]
    lost = _lost_rows(design, history, bool(panel.dynamic))
    return replace(design, frame=frame, kept=~lost, lost=lost)
