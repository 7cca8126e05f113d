"""Another model on a fit's own rows: other terms, another outcome, or another W."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spsmodels.core import Problem
from spsmodels.core.problem import DurbinLag
from spsmodels.data import BaseModel, ModelData
from spsmodels.data.assembly import Matched, SpatialTerms, assemble
from spsmodels.data.formula.design import Design
from spsmodels.data.formula.parsing import parse, quoted
from spsmodels.data.model_data import Rival
from spsmodels.data.panel.assembly import PanelOptions
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.exceptions import NotApplicableError


@dataclass(frozen=True)
class Revision:
    """What to change in a model. The defaults change nothing.

    The term ``added`` joins the formula, in the place of any ``dropped`` term. ``outcome`` is the
    code of a new left-hand side. ``lag`` adds Wy, and ``durbin`` names more terms to lag.
    ``error`` is the new (AR, MA), and ``rival`` is another W with its name. ``effects`` are a
    panel's new ones, and ``drop_lag`` takes Wy out. ``hold_decay`` takes W as given, at the
    decay that the model has; without it, any decay is estimated again. ``curve`` is a new
    ``lag_curve``, and ``drop_curve`` makes the lag straight.
    """

    added: str | None = None
    dropped: str | None = None
    outcome: str | None = None
    lag: bool = False
    durbin: tuple[str, ...] = ()
    error: tuple[bool, bool] | None = None
    rival: tuple[str, Rival] | None = None
    effects: str | None = None
    drop_lag: bool = False
    hold_decay: bool = False
    curve: str | None = None
    drop_curve: bool = False


def formula_text(design: Design) -> str:
    """Return the model's formula, or one that gives the columns of a model made from arrays."""
    if isinstance(model := design.formulas.model, str):
        return model
    return f"{quoted(model[0])} ~ " + " + ".join(["0", *map(quoted, model[1])])


def term_code(design: Design, name: str) -> str:
    """Return a term as `formula_text` writes it."""
    return name if isinstance(design.formulas.model, str) else quoted(name)


def varying_terms(data: ModelData) -> dict[str, list[int]]:
    """Return the formula's terms that are not constant, each with its columns of X."""
    terms = {term.name(): columns for term, columns in data.design.term_columns.items()}
    varying = set(data.unweighted.varying)
    return {name: columns for name, columns in terms.items() if varying.intersection(columns)}


def lagged_terms(data: ModelData) -> list[str]:
    """Return the terms that have a spatial lag in WX."""
    sources = {source for source, _ in data.problem.lagged.values()}
    return [name for name, columns in varying_terms(data).items() if sources.intersection(columns)]


def endogenous_terms(data: ModelData) -> list[str]:
    """Return the terms that are instrumented."""
    endogenous = set(data.problem.endogenous)
    return [name for name, columns in varying_terms(data).items() if endogenous & set(columns)]


def class_name(problem: Problem) -> str:
    """Return the name of the model class that has these spatial terms."""
    if problem.ma:
        return "SARMA"
    if problem.ar:
        return "SAC" if problem.lag else "SEM"
    if problem.lag:
        return "SDM" if problem.lagged else "SAR"
    return "SLX"


def _revised_design(design: Design, revision: Revision) -> Design:
    """Return the design with the revised formula, or the same object if that does not change."""
    if not (revision.added or revision.outcome):
        return design
    text = formula_text(design)
    description = parse(text)
    tilde = text.index("~", description.lhs_termlist[0].factors[-1].origin.end)
    outcome = revision.outcome or text[:tilde].strip()
    regressors = text[tilde + 1 :].strip()
    if revision.dropped:
        names = [term.name() for term in design.with_lags_read([description.rhs_termlist])[0]]
        kept = [n for n in names if n not in ("Intercept", term_code(design, revision.dropped))]
        regressors = " + ".join(kept if "Intercept" in names else ["0", *kept])
    text = f"{outcome} ~ " + " + ".join(filter(None, [regressors, revision.added]))
    namespace = {"np": np, **design.namespace}
    return replace(design, formulas=design.formulas._replace(model=text), namespace=namespace)


def _revised_durbin(
    data: ModelData, revision: Revision, code_of: Callable[[str], str]
) -> bool | list[str]:
    """Return the new model's ``durbin``. One that lags every term also lags an added one."""
    terms = varying_terms(data)
    wanted = {*lagged_terms(data), *revision.durbin}
    lagged = [name for name in terms if name in wanted]
    if len(lagged) in (0, len(terms)):
        return bool(lagged)
    codes = [code_of(name) for name in lagged if name != revision.dropped]
    return [*codes, revision.added] if revision.added and revision.dropped in lagged else codes


def _revised_lags(
    problem: Problem, revision: Revision, code_of: Callable[[str], str]
) -> tuple[DurbinLag, ...]:
    """Return the new model's lags, if regressors have their own W. Added ones use the model's."""
    if not problem.durbin:
        return ()
    keys = list(problem.w_labels) or range(len(problem.w))
    lags = list(problem.durbin)
    for term in revision.durbin:
        pairs = enumerate(zip(problem.w_names, keys, strict=True))
        lags += [DurbinLag(term, r, prefix, f"w[{key!r}]") for r, (prefix, key) in pairs]
    if revision.rival:
        lags = _with_one_w(lags, len(problem.w))
    replaced = {revision.dropped: revision.added}
    return tuple(lag._replace(term=replaced.get(lag.term) or code_of(lag.term)) for lag in lags)


def _with_one_w(lags: list[DurbinLag], count: int) -> list[DurbinLag]:
    """Return the lags once a single W has taken the place of the model's first ``count``."""
    moved = (lag._replace(place=max(lag.place - count + 1, 0)) for lag in lags)
    distinct = list({(lag.term, lag.place): lag for lag in moved}.values())
    terms = [lag.term for lag in distinct]
    return [lag._replace(prefix="W") if terms.count(lag.term) == 1 else lag for lag in distinct]


def _revised_weights(data: ModelData, revision: Revision) -> Matched:
    """Return the new model's weights. A rival replaces every W, and M unless M is separate.

    The regressors' own W stay.
    """
    problem = data.unweighted
    keeps_m = revision.error != (False, False)
    count = len(problem.all_w)  # A match lists M after these.
    if revision.rival is None:
        matching = data.matching if keeps_m else data.matching.with_first(count)
        m = problem.m if keeps_m else problem.w[0]
        decay = None if revision.hold_decay else problem.decay
        return Matched(matching, problem.w, m, problem.w_labels, decay, problem.durbin_w)
    name, (matching, w, _, decay) = revision.rival
    keeps_m = keeps_m and problem.has_own_m
    if keeps_m and decay:
        raise NotApplicableError(
            "A decay can be estimated only if it is the model's one W. Leave out w_error, or fix "
            "the decay, as in Decay('exponential', decay=2.5)."
        )
    matching = matching.followed_by(data.matching, slice(len(problem.w), count + keeps_m))
    return Matched(matching, (w,), problem.m if keeps_m else w, (name,), decay, problem.durbin_w)


def revised(model: BaseModel, revision: Revision) -> BaseModel:
    """Return the revised model on the same rows, or raise as the model classes do.

    Its warnings are kept for the summary, and not raised.
    """
    data = model._data
    problem = data.unweighted
    design = _revised_design(data.design, revision)
    # A model made from arrays gets a formula when its design is revised, with its names quoted.
    code_of = str if design is data.design else partial(term_code, data.design)
    panel = None
    if problem.panel and isinstance(data.matching, PanelMatch):
        effects = revision.effects or problem.panel.effects
        panel = PanelOptions(data.matching.time, effects, problem.panel.dynamic)
    ar, ma = revision.error or (problem.ar, problem.ma)
    durbin = _revised_durbin(data, revision, code_of)
    lag = (problem.lag or revision.lag) and not revision.drop_lag
    keeps_curve = lag and not revision.drop_curve
    curve = revision.curve or (problem.curve.kind if problem.curve and keeps_curve else None)
    terms = SpatialTerms(lag, ar, ma, durbin, curve)
    lags = _revised_lags(problem, revision, code_of)
    weights = _revised_weights(data, revision)._replace(durbin=lags)
    endogenous = list(map(code_of, endogenous_terms(data))) or None
    new_data, notes = assemble(
        design, design.matrices(), weights, terms, endogenous, panel, problem.locations
    )
    held = None if revision.rival or weights.decay else data.decay
    new_data = replace(new_data, table=data.table, held_decay=held)
    labels = new_data.describe(model._labels.labelled, notes)
    return model._relative(class_name(new_data.problem), labels, new_data)


def without_error_process(model: BaseModel) -> BaseModel:
    """Return the model with independent errors, which may be the same object."""
    has_error = model._data.problem.has_error
    return revised(model, Revision(error=(False, False))) if has_error else model


def with_straight_lag(model: BaseModel) -> BaseModel:
    """Return the model without any ``lag_curve``, which may be the same object."""
    return revised(model, Revision(drop_curve=True)) if model._data.problem.curve else model


def with_held_decay(model: BaseModel) -> BaseModel:
    """Return a fitted model with its W as given, which may be the same object."""
    return revised(model, Revision(hold_decay=True)) if model._data.problem.decay else model
