"""From a table and the model's formulas to y, X and the instruments."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from .._caching import cached_property
from .._messages import listing
from .._typing import Array
from ..exceptions import InputError
from . import formula
from .frame import plain_column, select


@dataclass(frozen=True, eq=False)
class Recipe:
    """The terms of y, X and the instruments: formula strings, or lists of plain columns.

    ``namespace`` holds what the formulas read from the caller: modules, functions, constants.
    """

    model: str | tuple[str, list[str]]
    instruments: str | list[str] | None
    namespace: Mapping[str, Any]

    @cached_property
    def termlists(self) -> list[list[patsy.Term]]:
        if isinstance(self.model, str):
            description = formula.parse(self.model)
            outcome, regressors = description.lhs_termlist, description.rhs_termlist
            if len(outcome) != 1:
                raise InputError(
                    f"The formula needs one outcome, as in 'y ~ x', not {self.model!r}."
                )
        else:
            outcome, regressors = (
                formula.lookup_terms(n) for n in ([self.model[0]], self.model[1])
            )
        if isinstance(self.instruments, str):
            # With an intercept, a factor is coded without its base level.
            extra = [patsy.INTERCEPT, *formula.side(self.instruments, "instruments")]
        else:
            extra = formula.lookup_terms(self.instruments or [])
        return [outcome, regressors, extra]

    @property
    def terms(self) -> list[patsy.Term]:
        return [term for termlist in self.termlists for term in termlist]


class Matrices(NamedTuple):
    y: Array
    exog: Array
    instruments: dict[str, Array]


class Design:
    """A recipe with the rows that it learnt its levels and transforms on.

    ``frame`` is a private copy of the columns in use. patsy's objects cannot be stored, so they
    are rebuilt from it when first needed.
    """

    def __init__(self, recipe: Recipe, frame: pd.DataFrame) -> None:
        self.recipe, self.frame = recipe, frame

    @cached_property
    def _infos(self) -> list[patsy.DesignInfo]:
        return formula.learn(self.recipe.termlists, self.frame, self.recipe.namespace)

    @property
    def info(self) -> patsy.DesignInfo:
        return self._infos[1]

    @property
    def outcome_name(self) -> str:
        return self.recipe.termlists[0][0].name()

    def outcome(self, frame: pd.DataFrame) -> Array:
        values, names = formula.evaluate(self._infos[0], frame), self._infos[0].column_names
        if [name.rpartition("[")[2] for name in names] == ["False]", "True]"]:
            return values[:, 1].copy()
        if values.shape[1] != 1:
            raise InputError(
                f"The outcome {self.outcome_name!r} must be one numeric column, but it gives "
                f"{listing(names, 3)}. Convert it with pd.to_numeric."
            )
        return values[:, 0]

    def exog(self, frame: pd.DataFrame) -> Array:
        return formula.evaluate(self.info, frame)

    def matrices(self) -> Matrices:
        info = self._infos[2]
        columns = zip(info.column_names, formula.evaluate(info, self.frame).T, strict=True)
        instruments = {name: values for name, values in columns if name != "Intercept"}
        return Matrices(self.outcome(self.frame), self.exog(self.frame), instruments)

    def coding(self, name: str) -> tuple[list[Any], Array]:
        """The levels of a term that is one factor, and the columns' values at each."""
        for term, (coding, *_) in self.info.term_codings.items():
            if term.name() == name and len(term.factors) == len(coding.contrast_matrices) == 1:
                factor = term.factors[0]
                levels = self.info.factor_infos[factor].categories
                return list(levels), coding.contrast_matrices[factor].matrix
        raise InputError(
            f"{name!r} is not a factor. The terms are {listing(self.info.term_names, 30)}."
        )

    def conform(self, data: pd.DataFrame, terms: list[patsy.Term]) -> pd.DataFrame:
        """New rows of the columns that ``terms`` read, in the forms that were learnt."""
        new = select(data, formula.columns_of(terms, self.frame.columns))
        labels = formula.label_columns(self.recipe.terms)
        for name in new:
            learnt = self.frame[name].dtype
            if not isinstance(learnt, pd.CategoricalDtype):
                new[name] = plain_column(new[name], name in labels)
                continue
            column = new[name].astype(object)
            if len(unseen := column[~column.isin(learnt.categories)].unique()):
                raise InputError(
                    f"The column {name!r} has levels that the fit has no coefficient for: "
                    f"{listing(unseen)}. Use only {listing(learnt.categories, 10)}."
                )
            new[name] = column.astype(learnt)
        return new

    def require_rowwise(self) -> None:
        """Refuse transforms such as I(x - x.mean()), which would be redone on changed data."""
        rows = np.arange(0, len(self.frame), 2)
        whole, part = self.exog(self.frame)[rows], self.exog(self.frame.iloc[rows])
        moved = ~np.isclose(part, whole, rtol=1e-9, atol=0).all(axis=0)
        if moved.any():
            raise InputError(
                f"The value of {listing(np.array(self.info.column_names)[moved])} in one row "
                "depends on the other rows, so it cannot be carried to changed data. Use patsy's "
                "center() or standardize(), or make it a column."
            )


def _rows_with(bad: dict[str, Array], labels: pd.Index) -> str:
    return "; ".join(
        f"{name!r} in the rows {listing(labels[mask])}" for name, mask in bad.items() if mask.any()
    )


def require_finite(columns: dict[str, Array], labels: pd.Index) -> None:
    if found := _rows_with({name: ~np.isfinite(v) for name, v in columns.items()}, labels):
        raise InputError(
            f"NaN or infinity in {found}. The log of zero or of a negative number does this. "
            "Correct the values, or leave the rows out with subset=."
        )


def require_present(used: pd.DataFrame, labels: pd.Index, advice: str) -> None:
    if found := _rows_with({name: used[name].isna().to_numpy() for name in used}, labels):
        raise InputError(f"Missing values (NaN): {found}. {advice}")


def build_design(
    recipe: Recipe, data: pd.DataFrame, keep: Array, drop: bool
) -> tuple[Design, Matrices, Array]:
    """The design, its matrices, and the mask of the rows that are left."""
    used = select(data, formula.columns_of(recipe.terms, data.columns))
    if drop:
        keep = keep & used.notna().all(axis=1).to_numpy()
    if not keep.any():
        raise InputError("No rows are left. Check subset= and the missing values.")
    rows, index = (used, data.index) if keep.all() else (used[keep], data.index[keep])
    require_present(
        rows, index, "Fill them in, or pass missing='drop' to drop these units from W too."
    )
    labels = formula.label_columns(recipe.terms)
    plain = {name: plain_column(rows[name], name in labels) for name in rows}
    design = Design(recipe, pd.DataFrame(plain, pd.RangeIndex(len(rows)), copy=False))
    try:
        matrices = design.matrices()
    except patsy.PatsyError as error:
        raise formula.explain(error, data.columns) from error
    columns = {design.outcome_name: matrices.y, **matrices.instruments}
    columns |= dict(zip(design.info.column_names, matrices.exog.T, strict=True))
    if drop and (undefined := np.isnan(list(columns.values())).any(axis=0)).any():
        keep = keep.copy()
        keep[keep] = ~undefined
        return build_design(recipe, data, keep, drop)
    require_finite(columns, index)
    return design, matrices, keep
