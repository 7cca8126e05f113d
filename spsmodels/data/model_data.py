"""Hold all that a model knows of its data. Results reach formulas and weights only through it."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem, Variable
from spsmodels.core.decaying import DecayingWeights
from spsmodels.core.least_squares import independent_columns, qr_triangle
from spsmodels.data.alignment.cross_section import RowMatch
from spsmodels.data.alignment.decay import decay_weights
from spsmodels.data.coordinates import describe_locations
from spsmodels.data.formula import variables
from spsmodels.data.formula.design import REGRESSORS, Design
from spsmodels.data.formula.variables import TermTable
from spsmodels.data.islands import describe_islands
from spsmodels.data.labels import Labels
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.data.panel.periods import split_weights
from spsmodels.data.panel.summary import describe_panel
from spsmodels.linalg import Operator
from spsmodels.locations.decay import Decay, describe_decay
from spsmodels.weights import describe_scaling


class Rival(NamedTuple):
    """Another W on a model's rows, with a match that holds it alone and its name in messages.

    With ``decay``, that is still to be estimated, and ``w`` has no more than the links.
    """

    matching: RowMatch | PanelMatch
    w: Operator
    argument: str
    decay: DecayingWeights | None = None

    def candidate(self, problem: Problem) -> Operator | DecayingWeights:
        """Return it as the tests of this problem take it."""
        return self.decay or problem.working(self.w)


def _describe_weights(operator: Operator, normalize: str | None) -> str:
    """Return the summary's line on a W, or on the largest of a panel's matrices."""
    largest = max((w for w, _ in operator.pieces), key=lambda w: w.n)
    scaling = describe_scaling(largest.entries)
    if normalize:
        scaling = f"{scaling if normalize == 'row' else 'scaled'} by normalize={normalize!r}"
    islands = int((largest.neighbours == 0).sum())
    text = (
        f"{largest.n} units, mean neighbours {largest.entries.nnz / largest.n:.3g}, "
        f"{islands} island{'s' * (islands != 1)}, {scaling}"
    )
    count = len(operator.pieces)
    return text if count == 1 else f"{count} matrices; the largest has {text}"


def _durbin_titles(problem: Problem) -> list[str]:
    """Return the summary's title for each W that lags only some regressors."""
    titles = []
    for place in range(len(problem.w), len(problem.all_w)):
        lags = (f"{lag.prefix}_{lag.term}" for lag in problem.durbin if lag.place == place)
        titles.append(f"W in {', '.join(lags)}")
    return titles


def _has_constant(problem: Problem) -> bool:
    """Return whether X spans a constant. As in statsmodels, a full set of dummies does."""
    if problem.constants:
        return True
    triangle = qr_triangle(np.column_stack([problem.exog, np.ones(problem.n)]))
    return problem.k not in independent_columns(triangle)[0]


@dataclass(frozen=True, eq=False)
class ModelData:
    """The arrays of the fit, with the design and the match that made them.

    Estimators and tests see ``problem``, and impacts and predictions ``unweighted``. ``terms`` is
    kept so that tests need not run the formula again. ``factors`` has the absorbed levels.
    ``table`` is the user's, where ``fit`` looks for clusters; it is never stored. Nor is
    ``held_decay``, which was estimated in a related model and makes this one's given W.
    """

    problem: Problem
    design: Design
    matching: RowMatch | PanelMatch
    terms: TermTable
    unweighted: Problem
    factors: dict[str, list[Any]] = field(default_factory=dict)
    table: pd.DataFrame | None = None
    held_decay: DecayingWeights | None = None

    def __post_init__(self) -> None:
        # model.endog and model.exog are these very arrays.
        self.unweighted.y.flags.writeable = self.unweighted.exog.flags.writeable = False

    @property
    def index(self) -> pd.Index:
        """The labels of the fitted rows."""
        return self.design.index

    @property
    def absorbed_terms(self) -> tuple[list[Array], list[Array | None]]:
        """The codes of each term in ``factors``, and the variable of each that is a slope."""
        if (effects := self.problem.effects) is None:
            return [], []
        # A panel's own effects come first.
        places = range(len(effects.codes) - len(self.factors), len(effects.codes))
        return [effects.codes[j] for j in places], [effects.slopes.get(j) for j in places]

    @property
    def _absorbs_constant(self) -> bool:
        """Whether the effects take the constant's place, as all do but slopes alone."""
        effects = self.problem.effects
        return effects is not None and len(effects.slopes) < len(effects.codes)

    def _parameters_by_term(self) -> dict[str, list[int]]:
        """Return the places of each term's parameters. A term's WX columns form another term."""
        problem = self.problem
        terms = {term.name(): columns for term, columns in self.design.term_columns.items()}
        term_of = {j: name for name, columns in terms.items() for j in columns}
        for j, (source, _) in problem.lagged.items():
            prefix = problem.columns[j].removesuffix(problem.columns[source])
            terms.setdefault(prefix + term_of[source], []).append(j)
        first = problem.k - len(problem.time_lags)
        return terms | {name: [j] for j, name in enumerate(problem.reported_names) if j >= first}

    @property
    def _rows_without_equation(self) -> Array:
        """The mask of the frame's rows that are lost to lags, or give only a dynamic panel's y."""
        rows = self.design.lost_rows.copy()
        if spells := self.problem.spells:
            rows |= spells.present & ~self.design.kept
        elif self.problem.time_lags and isinstance(matching := self.matching, PanelMatch):
            starts = matching.period == matching.period[matching.kept].min() - 1
            rows |= starts & np.isin(matching.unit, matching.unit[matching.kept])
        return rows

    def describe(self, labelled: bool, notes: tuple[Note, ...]) -> Labels:
        """Return the model's names and descriptions. The arguments are as in `Labels`."""
        problem = self.unweighted
        matching = self.matching
        formulas = self.design.formulas
        titles = [f"W ({name})" for name in problem.w_labels] or problem.w_names
        weights = dict(zip(titles, problem.without_entrants().w, strict=True))
        weights |= dict(zip(_durbin_titles(problem), problem.durbin_w, strict=True))
        if problem.m is not problem.w[0]:
            weights["M (errors)"] = problem.m
        lines = {name: _describe_weights(w, matching.normalize) for name, w in weights.items()}
        if self.decay and problem.locations:
            held = f", held at {self.decay.value:.4g}" * bool(self.held_decay)
            lines[titles[0]] += f", {describe_decay(self.decay.spec, problem.locations)}{held}"
        dropped = int((~matching.keep).sum() - self._rows_without_equation.sum())
        return Labels(
            outcome=self.design.outcome_name,
            names=tuple(self.problem.reported_names),
            k_exog=problem.k,
            k_constant=int(not self._absorbs_constant and _has_constant(problem)),
            nobs=problem.n,
            formula=formulas.model if isinstance(formulas.model, str) else None,
            labelled=labelled,
            terms=self._parameters_by_term(),
            weights=lines,
            matching=matching.rule + (f"; {dropped} rows dropped" if dropped else ""),
            endogenous=tuple(problem.columns[j] for j in problem.endogenous),
            notes=notes,
            dropped=tuple(self.design.info.column_names[j] for j in self.design.dropped),
            absorbed={name: len(levels) for name, levels in self.factors.items()},
            k_absorbed=self.problem.absorbed,
            weighted_by=formulas.weights,
            panel=describe_panel(self.problem, int(self.design.lost_rows.sum()))
            if problem.panel
            else {},
            coordinates=describe_locations(problem.locations) if problem.locations else None,
            islands=describe_islands(problem, matching),
            curve=problem.curve,
            shows_within=bool(self.problem.effects),
        )

    def variables(self) -> list[Variable]:
        """Return the variables over which the kernel tests smooth."""
        design = self.design
        return variables.smoothing_variables(
            self.terms, design.fitted_frame, self.unweighted, design.is_differenced
        )

    def level_variables(self) -> list[Variable]:
        """Return `variables` before any differencing, on the design's `read_rows`."""
        design = self.design
        if not design.is_differenced:
            return self.variables()
        rows = design.read_rows
        levels = replace(
            self.unweighted, exog=design.matrix(REGRESSORS, design.frame)[rows], lagged={}
        )
        return variables.smoothing_variables(self.terms, design.frame[rows], levels)

    @property
    def periods(self) -> pd.Index | None:
        """A panel's periods, or None for a cross-section."""
        return self.matching.periods if isinstance(self.matching, PanelMatch) else None

    def rivals(self, w: Any) -> dict[str, Rival]:
        """Return weights that are given after the fit, matched to its rows, by name."""
        given = split_weights(w, self.periods, any_keys=True)
        named = zip(given.titles, given.items, given.arguments, strict=True)
        return {name: self._rival(item, argument) for name, item, argument in named}

    def _rival(self, w: Any, argument: str) -> Rival:
        """Return one W, or a `Decay`, matched to the fit's rows."""
        if not isinstance(w, Decay):
            matching, operator = self.matching.match_other(w, argument)
            return Rival(matching, operator, argument)
        locations = self.problem.locations
        matrix, value = decay_weights(w, argument, self.matching, locations)
        matching, operator = self.matching.match_other(matrix, argument)
        assert locations is not None
        decay = None if w.decay else DecayingWeights.on(operator, locations, w, value)
        return Rival(matching, operator, argument, decay)

    @property
    def decay(self) -> DecayingWeights | None:
        """W's decay, whether it is estimated in this model or held at an earlier estimate."""
        return self.problem.decay or self.held_decay

    def uses(self, rival: Rival) -> bool:
        """Return whether the rival is this model's one W, or its `Decay`."""
        if rival.decay:
            return self.decay is not None and self.decay.spec == rival.decay.spec
        return self.unweighted.w == (rival.w,)

    def at_decay(self, value: float) -> "ModelData":
        """Return the data with W at this value of its estimated decay."""
        assert self.problem.decay is not None
        matching, w, *_ = self._rival(replace(self.problem.decay.spec, decay=value), "w")
        matching = matching.followed_by(self.matching, slice(1, None))
        unweighted = self.unweighted.at_decay(value, w)
        problem = unweighted if self.problem is self.unweighted else self.problem.at_decay(value, w)
        return replace(self, problem=problem, unweighted=unweighted, matching=matching)

    def candidates(self, w: Any) -> dict[str, Operator | DecayingWeights]:
        """Return weights that are given after the fit, as they apply to ``problem``, by name."""
        return {name: rival.candidate(self.problem) for name, rival in self.rivals(w).items()}
