"""Turn the arguments of a model class into its data, checking each on the way."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._typing import Array
from spsmodels.data.alignment.cross_section import RowMatch, rows_of
from spsmodels.data.alignment.rules import Rows
from spsmodels.data.assembly import Matched, SpatialTerms, assemble, match_weights
from spsmodels.data.coordinates import FittedRows, has_coordinates, read_locations
from spsmodels.data.formula import parsing, sources
from spsmodels.data.formula.design import Design
from spsmodels.data.islands import rows_to_drop
from spsmodels.data.labels import Labels
from spsmodels.data.lags.differences import in_differences
from spsmodels.data.lags.reading import subset_with_lags
from spsmodels.data.lags.row_order import refuse_row_order
from spsmodels.data.model_data import ModelData
from spsmodels.data.panel.assembly import PanelOptions, require_periods
from spsmodels.data.panel.dynamic import from_first_outcomes, without_first_rows
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import split_weights
from spsmodels.data.panel.rows import PanelRows, read_rows
from spsmodels.data.subset import subset_mask
from spsmodels.exceptions import InputError
from spsmodels.locations import Locations


def _on_calendar(design: Design, rows: PanelRows, panel: PanelOptions, columns: pd.Index) -> Design:
    """Return a panel's design without rows that only start its dynamics. Check its periods."""
    with parsing.explaining_errors(columns):
        refuse_row_order(design, rows)
    require_periods(len(rows.periods.labels) - bool(panel.dynamic), panel)
    return without_first_rows(design, rows) if panel.dynamic else design


def _with_coordinates(
    design: Design, rows: Rows | PanelRows, fitted: FittedRows, coords: Any
) -> Design:
    """Return the design of the rows that have coordinates: in a panel, their unit's."""
    if isinstance(rows, PanelRows):
        unit, units = rows.labels.factorize()
        fitted = fitted._replace(unit=unit, units=units)
    return replace(design, kept=design.kept & has_coordinates(coords, fitted))


def _with_equations(
    design: Design, matrices: list[Array], rows: PanelRows, panel: PanelOptions, drop: bool
) -> tuple[Design, list[Array]]:
    """Return the design and matrices of the complete rows that have any earlier row they need."""
    if panel.effects == "difference":
        design = in_differences(design)
    elif drop and panel.dynamic:
        design = from_first_outcomes(design, rows)
    else:
        return design, matrices
    return design, design.matrices()


def read_model(
    endog: Any,
    exog: Any,
    w: Any,
    terms: SpatialTerms,
    *,
    w_error: Any,
    endogenous: str | None,
    instruments: Any,
    absorb: Any,
    weights: Any,
    drop: bool,
    subset: Any,
    ids: Any,
    align: str,
    normalize: str | None,
    panel: PanelOptions | None,
    coords: Any,
    islands: str | None,
) -> tuple[Labels, ModelData]:
    """Return a model's labels and data, from the arguments of its class.

    ``endog`` is a `FormulaCall` if the model comes from a formula. ``drop`` asks for rows with
    missing values to be dropped, and ``panel`` is None for a cross-section.
    """
    by_formula = isinstance(endog, sources.FormulaCall)
    fixed = panel is not None and panel.fixed
    if by_formula:
        endog, endogenous, instruments = sources.without_bars(endog, endogenous, instruments)
        design, table = sources.from_formula(endog, endogenous, instruments, absorb, weights, fixed)
    else:
        design, table = sources.from_arrays(endog, exog, instruments, absorb, weights, fixed)
    keep = subset_mask(table, subset, endog.environment.namespace if by_formula else {})
    design = subset_with_lags(design, table, keep, ids, panel, align)
    labelled = by_formula or any(isinstance(v, pd.Series | pd.DataFrame) for v in (endog, exog))
    rows: Rows | PanelRows
    if panel is None:
        rows = rows_of(table, ids, align, labelled)
    else:
        rows = read_rows(table, keep, ids, panel.time, align)
        design = _on_calendar(design, rows, panel, table.columns)
    fitted = FittedRows(table, keep, labelled=labelled)
    if drop and coords is not None:
        design = _with_coordinates(design, rows, fitted, coords)
    with parsing.explaining_errors(table.columns):
        design, matrices = design.validate(drop)
    if panel and isinstance(rows, PanelRows):
        design, matrices = _with_equations(design, matrices, rows, panel, drop)
    listed = split_weights(w, rows.periods.labels if isinstance(rows, PanelRows) else None)

    def match(kept: Array) -> tuple[Matched, Locations | None]:
        """Return every W and the locations, on these of the rows that ``subset`` chose."""
        in_fit = keep.copy()
        in_fit[keep] = kept
        matching: RowMatch | PanelMatch
        if isinstance(rows, PanelRows):
            matching = PanelMatch.of(rows, kept, in_fit, listed.items[0], align, normalize)
        else:
            matching = RowMatch(rows, in_fit, normalize, ids if isinstance(ids, str) else None)
        matching.islands = islands
        located = fitted._replace(keep=in_fit)
        if isinstance(matching, PanelMatch):
            located = located._replace(unit=matching.unit[kept], units=matching.units)
        locations = None if coords is None else read_locations(coords, located)
        with_ids = table if by_formula else None
        matched = match_weights(matching, listed, w_error, with_ids, locations, terms.durbin)
        if len(matched.w) > 1 and not (terms.lag or terms.durbin):
            raise InputError("Several W need a spatial lag or WX terms to apply to. Pass one.")
        return matched, locations

    matched, locations = match(design.kept)
    if islands == "drop" and (dropped := rows_to_drop(matched.w + matched.durbin_w)).any():
        places = np.flatnonzero(design.kept)[dropped]
        kept = design.kept.copy()
        kept[places] = False
        design = replace(design, kept=kept)
        matrices = design.matrices()
        matched, locations = match(kept)
        matched.matching.dropped_islands = tuple(places.tolist())
    data, notes = assemble(design, matrices, matched, terms, endogenous, panel, locations)
    data = replace(data, table=table.copy(deep=False))
    return data.describe(labelled, notes), data
