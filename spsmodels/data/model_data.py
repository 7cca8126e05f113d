"""All that a model knows about its data. Results reach formulas and weights only through it."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from .._messages import Note, warn
from .._typing import Array
from ..diagnostics import Variable
from ..estimators import Problem
from ..exceptions import AlignmentError, InputError
from ..linalg import Operator, operator_for
from ..weights import Rows, Weights, as_list, match, take
from . import formula, variables
from .design import Design, require_finite, require_present
from .frame import as_frame
from .labels import Labels
from .matching import RowMatch, rows_of
from .variables import TermTable


def add_weights(
    matching: RowMatch,
    w: Any,
    w_error: Any,
    data: pd.DataFrame | None,
    divisors: list[float] | None = None,
) -> list[Operator]:
    """Match every W of a call: those of ``w``, then ``w_error`` if there is one."""
    given = as_list(w)
    named = {"w" if len(given) == 1 else f"w[{r}]": item for r, item in enumerate(given)}
    named |= {} if w_error is None else {"w_error": w_error}
    scales: list[Any] = divisors or [None] * len(named)
    return [
        matching.add(item, name, data, d)
        for (name, item), d in zip(named.items(), scales, strict=False)
    ]


@dataclass(frozen=True, eq=False)
class ModelData:
    """``index`` labels the rows of ``problem``. ``terms`` is kept so that tests need no formula."""

    problem: Problem
    index: pd.Index
    design: Design
    matching: RowMatch
    terms: TermTable

    def describe(self, labelled: bool, notes: tuple[Note, ...]) -> Labels:
        problem, matching, model = self.problem, self.matching, self.design.recipe.model
        terms = {
            name: list(range(problem.k)[at])
            for name, at in self.design.info.term_name_slices.items()
        }
        owner = {j: name for name, columns in terms.items() for j in columns}
        for j, (source, r) in problem.lagged.items():
            terms.setdefault(f"{problem.w_names[r]}_{owner[source]}", []).append(j)
        terms |= {name: [j] for j, name in enumerate(problem.names) if j >= problem.k}
        weights = dict(zip(problem.w_names, problem.w, strict=True))
        weights |= {} if problem.m is problem.w[0] else {"M (errors)": problem.m}
        dropped = int((~matching.keep).sum())
        return Labels(
            outcome=self.design.outcome_name,
            names=tuple(problem.names),
            k_exog=problem.k,
            k_constant=int(len(problem.varying) < problem.k),
            nobs=problem.n,
            formula=model if isinstance(model, str) else None,
            labelled=labelled,
            terms=terms,
            weights={name: matching.describe(w) for name, w in weights.items()},
            matching=matching.rule + (f"; {dropped} rows dropped" if dropped else ""),
            endogenous=tuple(problem.columns[j] for j in problem.endogenous),
            notes=notes,
        )

    def variables(self) -> list[Variable]:
        return variables.smoothing_variables(self.terms, self.design.frame, self.problem)

    def changes(self) -> dict[str, tuple[list[int], Array]]:
        return variables.changes(self.design)

    def tangled_variables(self) -> list[str]:
        """Variables that feed several terms, or several columns without being a factor."""
        found = []
        for name, column in self.design.frame.items():
            fed = [(c, fs) for c, fs in self.terms if any(name in read for read in fs.values())]
            codes = [code for _, factors in fed for code in factors]
            spread = len(fed) == 1 and len(fed[0][0]) > 1
            if len(fed) > 1 or (spread and not variables.is_factor(name, column, codes)):
                found.append(name)
        return found

    def candidates(self, w: Any) -> list[Operator]:
        return [self.matching.extra(item, f"w[{r}]") for r, item in enumerate(as_list(w))]

    def on_new_data(
        self, data: Any, w: Any, w_error: Any, ids: Any, align: str, outcome: bool, errors: bool
    ) -> tuple[Problem, pd.Index]:
        """The problem on other rows. With ``outcome``, y is read too, and is NaN where unknown."""
        data = self._as_table(data)
        if (
            ids is None
            and align == "auto"
            and self.matching.ids in [*data.columns, *data.index.names]
        ):
            ids = self.matching.ids
        rows, count = rows_of(data, ids, align), len(self.problem.w)
        if w is None:
            if w_error is not None:
                raise InputError("w_error= describes another map, so it needs w= too.")
            operators = self._own_map(rows)
        else:
            if len(as_list(w)) != count:
                raise InputError(
                    f"The model has {count} W in w=, so the new map needs {count} too."
                )
            if errors and w_error is None and len(self.matching.whole) > count:
                raise InputError("The model has its own w_error, so pass one for the new map too.")
            matching = RowMatch(rows, np.ones(len(data), dtype=bool), self.matching.normalize)
            divisors = [*self.matching.divisors, self.matching.divisors[0]]
            operators = add_weights(matching, w, w_error, data, divisors)
            for note in matching.notes:
                warn(*note)
        try:
            exog, y = self._exog(data), self._outcome(data) if outcome else np.zeros(len(data))
        except patsy.PatsyError as error:
            raise formula.explain(error, data.columns) from error
        lags = [operators[r] @ exog[:, j] for j, r in self.problem.lagged.values()]
        problem = replace(
            self.problem,
            y=y,
            exog=np.column_stack([exog, *lags]),
            w=tuple(operators[:count]),
            m=operators[count if len(operators) > count else 0],
            instruments={},
        )
        return problem, data.index

    def _as_table(self, data: Any) -> pd.DataFrame:
        model = self.design.recipe.model
        if isinstance(model, str) or hasattr(data, "columns") or isinstance(data, dict):
            frame = as_frame(data)
            return frame if isinstance(model, str) else frame.rename(columns=str)
        values = np.asarray(data, dtype=float).reshape(len(data), -1)
        if values.shape[1] != len(model[1]):
            raise InputError(
                f"The new exog needs the {len(model[1])} columns of the old, without WX."
            )
        return pd.DataFrame(values, data.index if isinstance(data, pd.Series) else None, model[1])

    def _own_map(self, rows: Rows) -> list[Operator]:
        """The model's W for the units of the fit, or for all the rows that it was given."""
        matching, problem = self.matching, self.problem
        n = len(rows.labels)
        if n == problem.n:
            labels = matching.rows.labels[matching.keep]
            matrices = [w.matrix for w in (*problem.w, problem.m)]
        elif n == len(matching.keep):
            labels = matching.rows.labels
            matrices = list(map(matching.scaled, matching.whole, matching.divisors))
        else:
            raise AlignmentError(
                f"The new data have {n} rows, but the fit has {problem.n} units. Each outcome "
                "depends on all the others, so give every unit, or pass w= for another map."
            )
        if rows.labels.equals(labels) or rows.align == "position":
            order = np.arange(n)
        elif not labels.is_unique:
            raise AlignmentError("The fit's index has duplicates: pass align='position'.")
        else:
            by_label = rows.labels.to_flat_index().isin(labels.to_flat_index()).all()
            rows = replace(rows, align="index") if by_label else rows
            order = match(rows, Weights(matrices[0], labels.to_flat_index(), "the fit")).positions
        return [operator_for(take(matrix, order)) for matrix in matrices]

    def _exog(self, data: pd.DataFrame) -> Array:
        design, terms = self.design, self.design.recipe.termlists[1]
        design.require_rowwise()
        present = [name for name in formula.columns_of(terms, design.frame.columns) if name in data]
        require_present(data[present], data.index, "Every unit needs its regressors.")
        exog = design.exog(design.conform(data, terms))
        require_finite(dict(zip(design.info.column_names, exog.T, strict=True)), data.index)
        return exog

    def _outcome(self, data: pd.DataFrame) -> Array:
        design, terms = self.design, self.design.recipe.termlists[0]
        present = [name for name in formula.columns_of(terms, design.frame.columns) if name in data]
        known, y = data[present].notna().all(axis=1).to_numpy(), np.full(len(data), np.nan)
        if known.any():
            y[known] = design.outcome(design.conform(data[known], terms))
            require_finite({design.outcome_name: y[known]}, data.index[known])
        return y
