"""Data to predict on: their regressors, their effects, and the model on them."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import listing, warn
from spsmodels._typing import Array, Sparse
from spsmodels.core import Problem
from spsmodels.data import ModelData
from spsmodels.data.absorbing import read_absorbed, read_weights
from spsmodels.data.alignment.base import BY_COORDINATES
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.alignment.decay import as_matrix
from spsmodels.data.alignment.durbin import given_lags
from spsmodels.data.formula import new_values, parsing
from spsmodels.data.formula.design import ABSORBED, OUTCOME, REGRESSORS, WEIGHTS
from spsmodels.data.formula.sources import index_levels
from spsmodels.data.frame import as_frame
from spsmodels.data.islands import cut_notes
from spsmodels.data.panel.matching import Maps, PanelMatch
from spsmodels.exceptions import DataWarning, InputError
from spsmodels.linalg import Operator
from spsmodels.locations.decay import Decay
from spsmodels.prediction.decay import (
    at_fitted_decay,
    has_new_locations,
    read_new_locations,
    without_gaps_in_coordinates,
)
from spsmodels.prediction.islands import island_intercepts, warn_of_zero_lags
from spsmodels.weights import WeightsList, describe_scaling

# A new W whose weights and row sums both differ by this factor is on another scale.
_OTHER_SCALE = 1.5


class Target(NamedTuple):
    """The rows to predict. ``on_map`` is the model on them, unless they lie on no map.

    ``dummies`` give their effects, and ``sqrt_weights`` are the roots of their observation weights.
    ``lag_offset`` is what a dynamic panel's entrants add to their Wy.
    """

    exog: Array
    index: pd.Index
    on_map: Problem | None
    dummies: Sparse | None
    sqrt_weights: Array | None
    lag_offset: Array | float = 0.0

    @classmethod
    def of_fit(cls, data: ModelData) -> "Target":
        """Return the rows that were fitted."""
        effects = data.problem.effects or data.problem.random
        dummies = effects.for_rows(effects.codes, effects.slopes) if effects else None
        problem = data.unweighted
        offset = problem.spells.lag_offset if problem.spells else 0.0
        return cls(problem.exog, data.index, problem, dummies, data.problem.sqrt_weights, offset)


class NewData:
    """The user's new table, read with the formula of the fit.

    ``outcome`` asks for y too, which is NaN where unknown. ``errors`` says that the error process
    and the variances will be needed.
    """

    def __init__(self, data: ModelData, given: Any, *, outcome: bool, errors: bool) -> None:
        self._data = data
        self._table = _as_table(data, given)
        self._needs_outcome = outcome
        self._needs_errors = errors
        self._needs_map = bool(outcome or data.problem.lag or data.problem.lagged)
        self._exog = self._read(REGRESSORS)
        self._codes, self._slopes = self._read_absorbed()
        # Each row's place in the fit, or -1, as far as a subclass can tell.
        self._places = np.full(len(self._table), -1)

    def _columns(self, part: int) -> pd.DataFrame:
        """Return the table's columns that a part of the model reads, typed as in the fit."""
        return new_values.conform(self._data.design, part, self._table)

    def _matrix(self, part: int) -> Array:
        """Return y or X for the table's rows."""
        return self._data.design.matrix(part, self._columns(part))

    def _read(self, part: int) -> Array:
        """Return the regressors or the outcome, as the fit's formula makes them from the table."""
        design = self._data.design
        with parsing.explaining_errors(self._table.columns):
            if part == REGRESSORS:
                new_values.require_rowwise(design)
            matrix = self._matrix(part)
        problem = self._data.unweighted
        width = problem.k - len(problem.islands) - len(problem.lagged) - len(problem.time_lags)
        if matrix.shape[1] != (1 if part == OUTCOME else width):
            raise InputError("The formula no longer gives the columns of the fit. Fit it again.")
        return matrix

    def _read_absorbed(self) -> tuple[list[Array] | None, list[Array | None]]:
        """Return the rows' absorbed levels, and the variable of each term that is a slope.

        The levels are None if they came as values that the table lacks.
        """
        design = self._data.design
        if not self._data.factors:
            return [], []
        as_values = design.formulas.absorb if isinstance(design.formulas.absorb, list) else []
        if not set(as_values) <= set(self._table.columns):
            return None, []
        try:
            read = read_absorbed(design, self._columns(ABSORBED), self._data.matching)
        except InputError as error:
            raise InputError(f"{error} Each row needs its absorbed factors.") from None
        factors = self._data.factors
        codes = [read[name].known_codes(labels) for name, labels in factors.items()]
        return codes, [read[name].slope for name in factors]

    def _effect_codes(self) -> dict[str, Array]:
        """Return each row's level in the fit, by the factor's name. An unknown one is negative."""
        if self._codes is None:
            raise InputError(
                "New units need their absorbed factors. Give them in columns called "
                f"{listing(self._data.factors)}."
            )
        return dict(zip(map(repr, self._data.factors), self._codes, strict=True))

    def _inherit_codes(self, places: Array) -> None:
        """If the table lacks absorbed levels, take those of the fit's rows here: -1 for no row."""
        if self._codes is None:
            absorbed = self._data.absorbed_terms[0]
            self._codes = [np.where(places >= 0, codes[places], -1) for codes in absorbed]

    def _dummies(self, used: Array) -> Sparse | None:
        """Return the used rows' dummies for the effects of the fit, if it has any."""
        effects = self._data.problem.effects or self._data.problem.random
        if not effects:
            return None
        levels = self._effect_codes()
        for name, codes in levels.items():
            if (unknown := used & (codes < 0)).any():
                raise InputError(
                    f"The fit has no effect for {name} in the rows "
                    f"{listing(self._table.index[unknown])}: the level is new, or missing."
                )
        kept = [codes[used] for codes in levels.values()]
        variables = (x[used] for x in self._slopes if x is not None)
        slopes = dict(zip(effects.slopes, variables, strict=True))
        if slopes and not (identified := effects.identifies(kept, slopes)).all():
            raise InputError(
                f"The fit cannot tell the effects of the rows "
                f"{listing(self._table.index[used][~identified])}: their levels had too few rows, "
                "or too little variation, to fit the slopes. Keep the values of the fit there."
            )
        return effects.for_rows(kept, slopes)

    def _sqrt_weights(self, used: Array, places: Array | None) -> Array | None:
        """Return the square roots of the used rows' observation weights, if they are needed."""
        design, of_fit = self._data.design, self._data.problem.sqrt_weights
        if of_fit is None or not self._needs_errors:
            return None
        if design.formulas.weights in self._table.columns:
            return read_weights(design, new_values.conform(design, WEIGHTS, self._table), used)
        if places is None:
            raise InputError(
                "The variances of new units depend on their observation weights. Give them "
                f"in a column called {design.formulas.weights!r}."
            )
        return of_fit[places]

    def _target(self, used: Array, on_map: Problem | None, places: Array | None = None) -> Target:
        """Return the used rows. ``places`` gives each one's row in the fit, if all are in it."""
        exog = self._with_intercepts([], used) if on_map is None else on_map.exog
        index = self._table.index[used]
        return Target(exog, index, on_map, self._dummies(used), self._sqrt_weights(used, places))

    def _require_finite(self, part: int, matrix: Array, rows: Array) -> None:
        """Raise, naming the variable, if these rows of the matrix have a gap or an infinity."""
        design = self._data.design
        if not np.isfinite(matrix[rows]).all():
            new_values.require_values(design, part, self._columns(part), rows)
        if part == REGRESSORS and design.dropped:
            new_values.require_fitted_cells(design, self._columns(part), rows)

    def as_points(self, used: Array | None = None) -> Target:
        """Return these rows, or else all, on no map, for a mean that needs no W."""
        used = np.ones(len(self._table), dtype=bool) if used is None else used
        self._require_finite(REGRESSORS, self._exog, used)
        return self._target(used, None)

    @property
    def _needs_locations(self) -> bool:
        """Whether the prediction uses a W that was built from coordinates."""
        data = self._data
        return self._needs_map and bool(data.problem.decay or data.matching.rule == BY_COORDINATES)

    def _complete_rows(self) -> Array:
        """Return which rows have all their regressors, and any coordinates that W needs."""
        complete = np.asarray(np.isfinite(self._exog).all(axis=1))
        if not self._needs_locations:
            return complete
        return without_gaps_in_coordinates(self._data.problem, self._table, complete)

    def _places_by_label(self) -> Array:
        """Return the row of the fit that each row would stand for on the model's map, or -1."""
        return self._places

    def rebuilt_w(self) -> Decay | None:
        """Return the model's `Decay` if these rows need it on other locations than the fit's."""
        problem = self._data.problem
        if not self._needs_locations:
            return None
        complete = self._complete_rows()
        has_more = not problem.panel and complete.sum() > problem.n
        if not (
            has_more or has_new_locations(problem, self._table, complete, self._places_by_label())
        ):
            return None
        if problem.decay is None:
            raise InputError(
                "Some of these rows are new, or lie elsewhere than in the fit, so its Decay has no "
                "links for them. Pass it again as w=, to rebuild it from their coordinates."
            )
        return problem.decay.spec

    def _add_weights(
        self, new: RowMatch | PanelMatch, given: WeightsList, w_error: Any, durbin: Any
    ) -> list[Operator]:
        """Return the weights of another map, matched to the rows and scaled as the fit's were."""
        old = self._data.matching
        count = len(self._data.unweighted.w)
        if len(given.items) != count:
            raise InputError(f"The model has {count} W in w=, so the new map needs {count} too.")
        total = len(self._data.unweighted.all_w)
        if self._needs_errors and w_error is None and len(old.divisors) > total:
            raise InputError("The model has its own w_error, so pass one for the new map too.")
        given = given.in_order_of(self._data.unweighted.w_labels)
        named = zip(given.items, given.arguments, old.divisors, strict=False)
        operators = [self._add(new, w, name, divisor) for w, name, divisor in named]
        operators = self._with_durbin_weights(new, operators, durbin)
        if w_error is not None:
            divisor = old.divisors[total if len(old.divisors) > total else 0]
            operators.append(self._add(new, w_error, "w_error", divisor))
        for note in (*new.notes, *cut_notes(new)):
            warn(*note)
        if old.normalize != "row":
            for before, after in zip([*old.whole, old.whole[0]], new.whole, strict=False):
                _check_scale(before, after)
        return operators

    def _add(self, new: RowMatch | PanelMatch, w: Any, name: str, divisor: float) -> Operator:
        """Return one W of another map, which ``new`` records. A `Decay` is laid over the rows."""
        problem = self._data.problem
        if isinstance(w, Decay):
            w = at_fitted_decay(problem, w)
            w = as_matrix(w, name, new, read_new_locations(problem, self._table, new.keep))
        return new.add(w, name, self._table, divisor)

    def _with_durbin_weights(
        self, new: RowMatch | PanelMatch, operators: list[Operator], durbin: Any
    ) -> list[Operator]:
        """Return the new map's W, followed by the regressors' own in the order of the fit's."""
        problem = self._data.unweighted
        given = {} if durbin is None else {lag.argument: lag.w for lag in given_lags(durbin, new)}
        places = {lag.argument: lag.place for lag in problem.durbin}
        if unknown := [argument for argument in given if argument not in places]:
            raise InputError(f"The model has no {listing(unknown)} apart from w. Leave it out.")
        operators = list(operators)
        for argument, place in places.items():
            if argument not in given:
                if place < len(problem.w):
                    continue
                raise InputError(f"The model has its own {argument}, so the new map needs one too.")
            divisor = self._data.matching.divisors[place]
            operator = self._add(new, given[argument], argument, divisor)
            if place == len(operators):
                operators.append(operator)
            elif operator is operators[place]:
                new.forget_last()
            else:
                raise InputError(
                    f"In the fit {argument} equals {problem.all_w_names[place]}, so it must on the "
                    "new map too."
                )
        return operators

    def _with_intercepts(self, operators: list[Operator], used: Array) -> Array:
        """Return the used rows of the formula's columns, and then of any islands' intercepts."""
        intercepts = island_intercepts(self._data.unweighted, operators, self._places[used])
        warn_of_zero_lags(self._data, operators, intercepts, self._table.index[used])
        return np.hstack([self._exog[used], intercepts])

    def _problem(self, operators: list[Operator], used: Array) -> Problem:
        """Return the fit's model on the used rows, with its `all_w` and then any M."""
        problem = self._data.unweighted
        count = len(problem.all_w)
        self._require_finite(REGRESSORS, self._exog, used)
        exog = self._with_intercepts(operators[:count], used)
        y = np.zeros(len(used))
        if self._needs_outcome:
            y = self._read(OUTCOME)[:, 0]
            self._require_finite(OUTCOME, y, used & ~np.isnan(y))
        lags = [operators[r] @ exog[:, j] for j, r in problem.lagged.values()]
        return replace(
            problem,
            y=y[used],
            exog=np.column_stack([exog, *lags]),
            w=tuple(operators[: len(problem.w)]),
            durbin_w=tuple(operators[len(problem.w) : count]),
            m=operators[count if len(operators) > count else 0],
            instruments={},
            effects=None,
            panel=None,
            random=None,
            spells=None,
            decay=None,
        )


def _as_table(data: ModelData, given: Any) -> pd.DataFrame:
    """Return the user's new data as a table with the names that the formula reads."""
    model = data.design.formulas.model
    scalars = isinstance(given, dict) and given and all(np.ndim(v) == 0 for v in given.values())
    if scalars or (isinstance(given, pd.Series) and isinstance(model, str)):
        given = pd.DataFrame([given])  # One row, as statsmodels reads it.
    if isinstance(model, str):
        table = as_frame(given)
        levels = index_levels(table, data.design.frame.columns)
        return table.assign(**levels) if levels else table
    names = model[1]
    if hasattr(given, "columns") or isinstance(given, dict):
        return as_frame(given).rename(columns=str)
    values = np.asarray(given)
    if values.dtype.kind not in "mMO":  # Floats would count durations in their unit of storage.
        values = values.astype(float)
    if values.ndim == 1:
        values = values[:, None] if len(names) == 1 else values[None]
    if values.shape[1:] != (len(names),):
        raise InputError(f"The new exog needs the {len(names)} columns of the old, without WX.")
    own_index = isinstance(given, pd.Series) and len(names) == 1
    return pd.DataFrame(values, given.index if own_index else None, names)


def _check_scale(fitted_map: Sparse | Maps, new_map: Sparse | Maps) -> None:
    """Warn if the new W is on another scale than the fit's, where the coefficients do not hold."""
    fitted, new = (m.matrices[0] if isinstance(m, Maps) else m for m in (fitted_map, new_map))
    before, after = describe_scaling(fitted), describe_scaling(new)
    if before == after == "unstandardised":
        sizes = [abs(m).sum(axis=1).sum() / np.array([m.nnz, m.shape[0]]) for m in (fitted, new)]
        ratios = np.divide(sizes[1], sizes[0])
        if np.abs(np.log(ratios)).min() < np.log(_OTHER_SCALE):
            return
        after = f"about {ratios[0]:.3g} times as large"
    elif before == after:
        return
    warn(
        DataWarning,
        f"The fit's W was {before}, but the new one is {after}, so the coefficients do not carry "
        "over. Scale it as the old one was, or fit with normalize=, which applies to both.",
    )
