"""The code that builds and fits a model, for a user to copy."""

from dataclasses import replace
from typing import Any

from spsmodels._fitted import FittedModel
from spsmodels.covariance.choose import structure_named
from spsmodels.data import ModelData
from spsmodels.data.formula.parsing import quoted
from spsmodels.data.panel.dynamic import follows_row
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.selection import revision


class Placeholder(str):
    """Stands for something of the user's that a model does not keep, and prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def _keyword_code(options: dict[str, Any]) -> list[str]:
    """Return ``name=value`` for each option that is not None."""
    return [f"{name}={value!r}" for name, value in options.items() if value is not None]


def _durbin_dict(data: ModelData, w_code: str) -> dict[str, Any]:
    """Return ``durbin`` for a model whose regressors have their own W."""
    problem = data.unweighted
    by_term: dict[str, dict[str, Placeholder]] = {}
    for term, place, prefix, argument in problem.durbin:
        code = w_code if place == 0 and len(problem.w) == 1 else argument
        by_term.setdefault(revision.term_code(data.design, term), {})[prefix] = Placeholder(code)

    def as_given(weights: dict[str, Placeholder]) -> Any:
        """Return one W, a dict of named W, or a list, whichever gives these prefixes."""
        if len(weights) == 1:
            return next(iter(weights.values()))
        named = {name[2:]: w for name, w in weights.items() if name.startswith("W_")}
        return named or list(weights.values())

    return {term: as_given(weights) for term, weights in by_term.items()}


def _term_options(data: ModelData, w_code: str) -> dict[str, Any]:
    """Return the model's options for its spatial and endogenous terms, with None for a default."""

    def formula(terms: list[str]) -> str:
        """Return the right-hand side of a formula with these terms."""
        return " + ".join(revision.term_code(data.design, term) for term in terms)

    problem = data.unweighted
    name = revision.class_name(problem)
    lagged = revision.lagged_terms(data)
    lags_some = 0 < len(lagged) < len(revision.varying_terms(data))
    durbin = _durbin_dict(data, w_code) or (formula(lagged) if lags_some else bool(lagged))
    instruments = data.design.formulas.instruments
    if isinstance(instruments, list):
        instruments = " + ".join(map(quoted, instruments))
    return {
        "error": "arma" if problem.ar and problem.ma else None,
        "lag": False if name == "SARMA" and not problem.lag else None,
        "durbin": None if durbin is (name in ("SDM", "SLX")) else durbin,
        "w_error": Placeholder("w_error") if problem.m is not problem.w[0] else None,
        "lag_curve": problem.curve and problem.curve.kind,
        "endogenous": formula(revision.endogenous_terms(data)) or None,
        "instruments": instruments or None,
    }


def _has_islands(data: ModelData) -> bool:
    """Return whether ``islands=`` had any row to act on."""
    in_fit = any(0 in w.neighbours for w in data.unweighted.all_w)
    return in_fit or bool(data.matching.dropped_islands)


def _row_options(data: ModelData) -> dict[str, Any]:
    """Return the model's options that choose, match, group and weight its rows."""
    matching = data.matching
    options: dict[str, Any] = {"ids": matching.ids, "normalize": matching.normalize}
    missing = ~data.design.kept & ~data.design.lost_rows
    if not isinstance(matching, PanelMatch):
        if matching.rows.source == "given ids":
            options["ids"] = Placeholder("ids")
        elif matching.ids is None and matching.rows.align != "auto":
            options["align"] = matching.rows.align
    elif panel := data.problem.panel:
        options["align"] = "position" if matching.by_position else None
        if matching.ids is None and "given" in matching.rule:
            options["ids"] = Placeholder("ids")
        options["time"] = Placeholder("time") if matching.time is None else matching.time
        options["effects"] = None if panel.effects == "both" else panel.effects
        time_lags = {(): None, ("tau",): "time", ("eta",): "space"}
        options["dynamic"] = time_lags.get(panel.dynamic, True)
        if panel.dynamic:
            missing = missing & follows_row(matching.unit, matching.period)
    # A rival W keeps the rows that the first W's islands left, which only a subset can say.
    of_other_w = matching.dropped_islands and matching.islands != "drop"
    is_subset = of_other_w or len(data.design.kept) < len(matching.keep)
    absorb = data.design.formulas.absorb or None
    weights = data.design.formulas.weights
    return options | {
        "absorb": absorb if isinstance(absorb, str | None) else Placeholder("absorb"),
        "weights": Placeholder("weights") if weights == "(weights)" else weights,
        "subset": Placeholder("subset") if is_subset else None,
        "missing": "drop" if missing.any() else None,
        "islands": matching.islands if _has_islands(data) else None,
        "coords": data.problem.locations and Placeholder(data.problem.locations.argument),
    }


def _lag_instruments(results: FittedModel) -> list[str] | None:
    """Return the code of each term whose lags instrument Wy, or None if none were chosen."""
    if (chosen := results.estimate.options.lag_instruments) is None:
        return None
    data = results.data
    terms = revision.varying_terms(data).items()
    names = [name for name, columns in terms if data.problem.columns[columns[0]] in chosen]
    return [revision.term_code(data.design, name) for name in names]


def _fit_arguments(results: FittedModel) -> list[str]:
    """Return the code of each argument of ``fit`` that is not at its default."""
    options = results.estimate.options
    errors = options.errors
    arguments = [] if options.method == "ml" else [repr(options.method)]
    if errors.name != structure_named(results.problem, options.method).name:
        arguments.append(errors.argument())
    keywords = errors.given_keywords() | {name: Placeholder(name) for name in errors.row_data}
    if options.method == "prewhitened":
        chosen = errors.prewhitened_keywords(results.problem)
        keywords = {name: value for name, value in keywords.items() if value != chosen.get(name)}
    others = {
        "w_lags": None if options.w_lags == 2 else options.w_lags,
        "lag_instruments": _lag_instruments(results),
        "logdet": None if options.logdet == "auto" else options.logdet,
        "w_hac": keywords.pop("w_hac", None),
        "cov_kwds": keywords or None,
        "use_t": results.estimate.chose_t or None,
        "moments": "all" if (options.method, options.moments) == ("gmm", "all") else None,
    }
    return arguments + _keyword_code(others)


def _decay_code(data: ModelData) -> str | None:
    """Return the code of the model's `Decay`, with its value if that is held."""
    if data.decay is None:
        return None
    value = data.decay.value if data.held_decay else None
    return f"sps.{replace(data.decay.spec, decay=value)!r}"


def fitting_code(results: FittedModel, w_code: str) -> str:
    """Return the code that gives these results from a table ``data`` and weights ``w_code``.

    A `Decay` is written out in their place.
    """
    data = results.data
    w_code = _decay_code(data) or w_code
    arguments = [repr(revision.formula_text(data.design)), "data", w_code]
    arguments += _keyword_code(_term_options(data, w_code) | _row_options(data))
    model = f"sps.{revision.class_name(data.problem)}.from_formula({', '.join(arguments)})"
    return f"{model}.fit({', '.join(_fit_arguments(results))})"
