"""Add Durbin and endogenous terms to the estimation problem, and check that it is identified."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np
import patsy

from spsmodels._memory import WORKING_COPIES, require_memory
from spsmodels._messages import Note, listing
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.least_squares import independent_columns, qr_triangle
from spsmodels.core.problem import OUTCOME_NAME, DurbinLag
from spsmodels.data.formula import parsing
from spsmodels.data.formula.design import INSTRUMENTS, OUTCOME, Design
from spsmodels.data.formula.indicators import split_indicators
from spsmodels.data.formula.sources import as_terms
from spsmodels.exceptions import CollinearityWarning, InputError

_ROUNDED = (
    " It differs from them by little more than the rounding of float32. If it is a power or a "
    "product, compute it in the formula, as in I(x**2)."
)


def _chosen_terms(design: Design, value: Any, what: str, related: bool) -> list[patsy.Term]:
    """Return the model's terms that ``value`` names, as written or through their variables.

    With ``related``, a variable names every term that reads it. Without, it names its own term, or
    else those that read nothing else.
    """
    terms = {term: design.variables_in(term) for term in design.info.terms if term.factors}
    if isinstance(design.formulas.model, str):
        wanted = parsing.parse_terms(
            split_indicators(as_terms(value), design.frame, design.namespace), what
        )
    else:
        names = [n.strip() for n in value.split("+")] if isinstance(value, str) else value
        wanted = parsing.lookup_terms(names)
    chosen = []
    for asked in design.with_lags_read([wanted])[0]:
        variables = design.variables_in(asked)
        if related:
            matches = [t for t in terms if t == asked or (variables and variables <= terms[t])]
        elif asked in terms:
            matches = [asked]
        else:
            matches = [t for t in terms if asked.name() in variables and terms[t] == variables]
        if not matches:
            raise InputError(
                f"{what}= names {asked.name()!r}, which is not a regressor. "
                f"Use any of: {listing((term.name() for term in terms), 30)}."
            )
        chosen += matches
    return chosen


def _columns(design: Design, terms: list[patsy.Term]) -> list[int]:
    """Return the columns of X that these terms give, in order."""
    return [j for term, columns in design.term_columns.items() if term in terms for j in columns]


def named_columns(design: Design, value: Any, what: str) -> list[int]:
    """Return the columns of X that the argument ``what`` names, by term or by variable."""
    return _columns(design, _chosen_terms(design, value, what, related=False))


def with_endogenous(problem: Problem, design: Design, endogenous: Any) -> Problem:
    """Return the problem, with every column that reads an endogenous variable marked."""
    if endogenous is None:
        if problem.instruments and not problem.lag:
            raise InputError("instruments= has nothing to instrument. Name it with endogenous=.")
        return problem
    terms = _chosen_terms(design, endogenous, "endogenous", related=True)
    # The outcome is endogenous for certain, and so is a variable that all these terms read.
    certain = set.intersection(*map(design.variables_in, terms))
    certain |= design.variables_in(*design.termlists[OUTCOME])
    for term in design.termlists[INSTRUMENTS]:
        variables = design.variables_in(term)
        if term in terms or (variables and variables <= certain):
            raise InputError(
                f"The instrument {term.name()!r} is endogenous itself. Take it out of instruments=."
            )
    return replace(problem, endogenous=tuple(_columns(design, terms)))


def with_durbin(problem: Problem, design: Design, durbin: Any) -> Problem:
    """Return the problem with WX appended to X, for each of its W. The constant is never lagged."""
    if durbin is False:
        return problem
    sources = problem.varying
    if durbin is not True:
        named = named_columns(design, durbin, "durbin")
        sources = [j for j in named if j in sources]
    return _with_lags(problem, _lags_by_every_w(problem, sources))


def _lags_by_every_w(problem: Problem, sources: list[int]) -> list[tuple[str, int, int]]:
    """Return the prefix, the source and the place of W, for each lag of these columns."""
    return [(prefix, j, r) for r, prefix in enumerate(problem.w_names) for j in sources]


def with_own_lags(problem: Problem, design: Design, given: Sequence[DurbinLag]) -> Problem:
    """Return the problem with each regressor's lags by its own W appended to X."""
    lags: list[DurbinLag] = []
    columns = []
    for lag in given:
        for term in dict.fromkeys(_chosen_terms(design, lag.term, "durbin", related=False)):
            earlier = [other for other in lags if other.term == term.name()]
            if any(other.prefix == lag.prefix for other in earlier):
                raise InputError(
                    f"Two keys of durbin= name {term.name()!r}. To lag it by several W, give them "
                    "in a list under one key."
                )
            lags.append(lag._replace(term=term.name()))
            sources = (j for j in _columns(design, [term]) if j in problem.varying)
            columns += [(len(earlier), j, lag.prefix, lag.place) for j in sources]
    # As with several W, each regressor's first lag comes before any second one.
    wanted = [(prefix, j, r) for _, j, prefix, r in sorted(columns)]
    if problem.durbin_w or wanted != _lags_by_every_w(problem, sorted({j for _, j, _ in wanted})):
        problem = replace(problem, durbin=tuple(lags))
    problem = _with_lags(problem, wanted)
    if problem.decay and not problem.uses_w:
        raise InputError(
            "w has a decay to estimate, but no term uses it. Give a regressor that same Decay in "
            "durbin=, or pass a fixed W as w."
        )
    return problem


def _with_lags(problem: Problem, wanted: list[tuple[str, int, int]]) -> Problem:
    """Return the problem with a column for each prefix, source and place of W.

    An endogenous column has an endogenous lag.
    """
    if not wanted:
        raise InputError("There is no regressor to lag: WX needs one that varies. Use SAR or SEM.")
    pairs = [(j, r) for _, j, r in wanted]
    lagged = dict(enumerate(pairs, problem.k))
    width = problem.k + len(pairs)
    require_memory(
        WORKING_COPIES * problem.n * width,
        f"With WX the model has {width:,} columns for {problem.n:,} rows",
        "Name the regressors to lag with durbin=, and give factors with many levels to absorb=.",
    )
    names = [f"{prefix}_{problem.columns[j]}" for prefix, j, _ in wanted]
    # One product serves each run of columns that share a W.
    runs = groupby(pairs, key=lambda pair: pair[1])
    lags = [problem.all_w[r] @ problem.exog[:, [j for j, _ in run]] for r, run in runs]
    rounding = {
        name: problem.all_w[r] @ problem.rounding[problem.columns[j]]
        for name, (j, r) in zip(names, pairs, strict=True)
        if problem.columns[j] in problem.rounding
    }
    endogenous = (c for c, (j, _) in lagged.items() if j in problem.endogenous)
    return replace(
        problem,
        exog=np.column_stack([problem.exog, *lags]),
        columns=(*problem.columns, *names),
        lagged=lagged,
        rounding=problem.rounding | rounding,
        endogenous=(*problem.endogenous, *endogenous),
    )


def collinear_with(triangle: Array, kept: list[int], j: int) -> list[int]:
    """Return the earlier columns of which column j is a combination."""
    earlier = [i for i in kept if i < j]
    norms = np.linalg.norm(triangle[:, earlier], axis=0)
    columns = triangle[:, earlier] / norms
    slopes = np.linalg.lstsq(columns, triangle[:, j], rcond=None)[0]
    sizes = np.abs(slopes)
    # The rounding of float32 gives every other column a small share.
    rounding = min(10 * np.linalg.norm(triangle[:, j] - columns @ slopes), sizes.max() / 100)
    return np.array(earlier)[sizes > max(1e-7 * sizes.max(), rounding)].tolist()


def _partners(triangle: Array, kept: list[int], j: int, names: list[str]) -> str:
    """Return the names of the columns that `collinear_with` finds."""
    return listing((names[i] for i in collinear_with(triangle, kept, j)), 8)


def _rounding_errors(problem: Problem) -> Array | None:
    """Return the rounding errors of X, Wy and y, or None if they are all exact."""
    lags = {f"(lag {r})": w for r, w in enumerate(problem.lags)}
    if (of_y := problem.rounding.get(OUTCOME_NAME)) is not None:
        of_lags = {name: w @ of_y for name, w in lags.items()}
        problem = replace(problem, rounding=problem.rounding | of_lags)
    return problem.rounding_errors([*problem.columns, *lags, *problem.bend_names, OUTCOME_NAME])


def checked(
    problem: Problem, outcome: str, terms: Sequence[str] = ()
) -> tuple[Problem, list[Note]]:
    """Return the problem without any collinear WX columns, and a warning if some were dropped.

    Any other fault raises: a repeated name, too few rows, collinearity, or a perfect fit.
    ``terms`` has the formula's term for each of the first columns, which is what a user can drop.
    """
    terms = [*terms, *problem.columns[len(terms) :]]
    names = problem.reported_names
    if repeated := sorted({name for name in names if names.count(name) > 1}):
        raise InputError(
            f"The regressor {listing(repeated)} has the name of a spatial parameter or lag, so "
            f"tests would confuse the two. Rename the column, or write Q({repeated[0]!r})."
        )
    if problem.df_resid + len(problem.lagged) <= 0:  # Collinear lags may yet be dropped.
        raise _too_few_rows(problem)
    if not problem.varies(problem.y):
        raise InputError(f"The outcome {outcome!r} is constant, so there is nothing to explain.")
    # The columns are X, then Wy, then y.
    errors = _rounding_errors(problem)
    columns = np.vstack([problem.regressors.T, problem.y]).T
    triangle = qr_triangle(problem.within_or_zero(columns, errors))
    _require_variation(problem, triangle, outcome, terms)
    kept = independent_columns(triangle, errors=errors)[0]
    lost = [j for j in range(problem.k) if j not in kept]
    for j in (j for j in lost if j not in problem.lagged):
        if j in problem.time_lags and triangle[:, j].any():
            raise InputError(
                f"dynamic= already adds the lagged outcome {names[j]!r}, which "
                f"{_partners(triangle, kept, j, names)} repeats. Drop that from the formula."
            )
        cause = "is all zero"
        if problem.panel and problem.panel.effects == "difference":
            cause = "is constant over time in each unit, so differencing leaves nothing of it"
        if triangle[:, j].any():
            cause = f"is collinear with {_partners(triangle, kept, j, names)}"
            cause += " and the absorbed effects" if problem.effects else ""
        culprit = (
            "it" if terms[j] == names[j] else f"the term {terms[j]!r}, or one that it repeats,"
        )
        hint = _ROUNDED if j in independent_columns(triangle)[0] else ""
        raise InputError(f"The column {names[j]!r} {cause}. Drop {culprit} from the model.{hint}")
    notes = []
    # The lag of a dummy for islands is all zero, which is not worth a warning.
    if dropped := listing((names[j] for j in lost if problem.exog[:, j].any()), 20):
        text = f"Dropped these lags, as collinear with other columns: {dropped}."
        notes.append(Note(CollinearityWarning, text))
    reduced = problem.select_columns([j for j in kept if j < problem.k]) if lost else problem
    if reduced.df_resid <= 0:
        raise _too_few_rows(reduced)
    bends = range(problem.k + len(problem.lags), problem.k_mean)
    if problem.k in kept and any(j not in kept for j in bends):
        raise InputError(
            "The curve in Wy is collinear with the regressors or the effects, so it is not "
            "identified. Drop any regressor that is a function of Wy, or leave lag_curve= out."
        )
    if any(j not in kept for j in range(problem.k, problem.k_mean)):
        raise InputError(
            "The spatial lag Wy is collinear with the regressors or with another lag, so rho is "
            "not identified. Drop the repeated W, or the regressors that reproduce Wy."
        )
    if problem.k_mean not in kept:
        names = [*problem.columns, *["Wy"] * len(problem.lags), *problem.bend_names]
        partners = _partners(triangle, kept, problem.k_mean, names)
        raise InputError(
            f"Perfect fit: {outcome!r} is an exact combination of {partners}, so there is no error "
            "to estimate. Drop the regressor that contains the outcome. Group dummies do this "
            "when everyone in equal-sized groups is linked."
        )
    return reduced, notes


def _require_variation(
    problem: Problem, triangle: Array, outcome: str, terms: Sequence[str]
) -> None:
    """Raise if the outcome or any regressors do not vary within the absorbed effects."""
    if not triangle[:, -1].any():
        where = "within the absorbed effects" if problem.effects else "beyond its rounding"
        raise InputError(f"The outcome {outcome!r} does not vary {where}.")
    if not problem.effects:
        return
    nonzero = (j for j in range(problem.k) if j not in problem.lagged and problem.exog[:, j].any())
    if swallowed := listing(
        dict.fromkeys(terms[j] for j in nonzero if not triangle[:, j].any()), 20
    ):
        if problem.panel and problem.panel.factors and not problem.effects.slopes:
            raise InputError(_swallowed_in_panel(problem.panel.effects, swallowed))
        where = "their levels" + ", beyond their slopes" * bool(problem.effects.slopes)
        raise InputError(
            f"The absorbed effects swallow {swallowed}: it does not vary within {where}, so "
            "its coefficient is not identified. Drop it from the model, or absorb less."
        )


def _swallowed_in_panel(effects: str, names: str) -> str:
    """Return the message for regressors that a panel's fixed effects leave no variation in."""
    constant = {
        "unit": "it is constant over time in each unit",
        "time": "it is the same for all units in each period",
        "both": "it is constant over time, or the same for all units, or a sum of two such parts",
    }
    other = {"unit": "'random'", "time": "'unit'", "both": "'time', 'unit' or 'random'"}
    return (
        f"The fixed effects swallow {names}: {constant[effects]}, so its coefficient is not "
        f"identified. Drop it from the model, or use effects={other[effects]}."
    )


def _too_few_rows(problem: Problem) -> InputError:
    """Return the error for a model that leaves no degrees of freedom."""
    if problem.panel and problem.panel.factors:
        effects = f"{problem.absorbed} fixed effects, for "
        fix = "Add periods, or drop terms or effects."
    elif problem.effects:
        effects = f"{problem.absorbed} absorbed effects, for "
        fix = "Absorb a coarser factor."
    else:
        effects = ""
        fix = "Drop terms, and check that no id or text column is being turned into dummies."
    counts = f"{problem.k_params} parameters and {effects}only {problem.n} rows"
    return InputError(f"The model has {counts}. {fix}")
