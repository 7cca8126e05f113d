"""One model under several W, each tested against the others."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from spsmodels._display.frames import ResultFrame
from spsmodels._display.table import Block, Grid
from spsmodels._display.text import and_list, column_format, pvalue_text
from spsmodels._fitted import FittedModel
from spsmodels._messages import check_level, warn
from spsmodels.core.decaying import DecayingWeights
from spsmodels.data.model_data import Rival
from spsmodels.diagnostics import Fit, run_test
from spsmodels.diagnostics.bootstrap import Settings
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.linalg import Operator
from spsmodels.selection.refits import REFIT_ERRORS, fit_like, impacts_of, is_spatially_robust
from spsmodels.selection.revision import Revision, revised

_SPATIAL_PARAMETERS = ["rho", "lambda", "theta", "decay"]
_SHOWN_IMPACTS = 2


class WeightsTable(ResultFrame):
    """A DataFrame with a row for each W, from `SpatialResults.compare_weights`.

    It prints as a finished table, with a verdict on which W the data support.

    Attributes
    ----------
    rho, rho_se : Series
        Summed over several lags, and NaN without any. ``lambda`` and ``theta`` are there alike.
    decay, decay_se : Series
        Only if some W is an estimated `Decay`. One that is held has no standard error.
    llf, aic, prsquared : Series
        The first two are NaN unless the fit is by ML. ``aic`` counts an estimated decay.
    statistic, pvalue : Series
        Of the ``j`` test, whose null is that this W is right against all the others.
    against : Series
        The rival with the most evidence.
    direct_<x>, indirect_<x>, total_<x> : Series
        The impacts of each regressor.
    weights : Series
        The W in words.
    attrs : dict
        ``seed`` reproduces the table, and ``alpha`` is the level of its verdict.
    fits : dict
        The results under each W. Slices and copies of the table do not have it.

    Notes
    -----
    The row "fitted" is the model's own W. The models are not nested, so the tests may reject
    every W, or none. Impacts can be compared across rows, while rho depends on the scale of W.

    Examples
    --------
    >>> import spsmodels as sps
    >>> from libpysal.weights import KNN
    >>> data, w = sps.datasets.load_columbus()
    >>> res = sps.SAR.from_formula("CRIME ~ INC + HOVAL", data, w).fit()
    >>> knn = KNN.from_array(data[["X", "Y"]].to_numpy(), k=4)
    >>> table = res.compare_weights({"knn": knn}, reps=99, rng=0, progress=False)
    >>> print(table[["aic", "pvalue", "total_INC"]].round(2).to_dict("index"))
    {'fitted': {'aic': 374.34, 'pvalue': 0.01, 'total_INC': -1.8},
     'knn': {'aic': 365.85, 'pvalue': 0.26, 'total_INC': -1.82}}
    >>> print(table.as_text().splitlines()[-1])
    Verdict: only 'knn' stands against the others at the 5% level.
    """

    _metadata = ["fits"]
    fits: dict[str, Any]

    def _grid(self) -> Grid:
        """Return the cells as they print, with the notes and the verdict."""

        def cells(name: str, text: Callable[[float], str]) -> list[str]:
            """Return a column as text, with a dash for NaN."""
            return ["-" if np.isnan(value) else text(value) for value in self[name]]

        present = self.dropna(axis=1, how="all").columns
        columns = {}
        for name in (name for name in _SPATIAL_PARAMETERS if name in present):
            number = column_format(self[name], self[f"{name}_se"], 3)
            pairs = zip(cells(name, number), cells(f"{name}_se", number), strict=True)
            columns[name] = [value + f" ({error})" * (error != "-") for value, error in pairs]
        for name in ["llf", "aic"] if "llf" in present else ["prsquared"]:
            columns[name] = cells(name, "{:.3f}".format if name == "prsquared" else "{:.1f}".format)
        columns["pvalue"] = cells("pvalue", pvalue_text)
        totals = [name for name in present if name.startswith("total_")]
        for name in totals[:_SHOWN_IMPACTS]:
            columns[name] = cells(name, column_format(self[name], self[name].abs().max(), 3))
        rows = list(zip(map(str, self.index), *columns.values(), strict=True))
        notes = [f"{name}: {text}." for name, text in self["weights"].items()]
        notes.append(
            "pvalue tests each W against all the others. The DataFrame has every impact. Seed: "
            f"rng={self.attrs['seed']}."
        )
        if "decay" in present:
            notes.append("The tests allow for the search over each decay.")
            if (self["decay"].notna() & self["decay_se"].isna()).any():
                notes.append(
                    "A decay without a standard error is held at its adjusted-score estimate, "
                    "since this method estimates none. That row's standard errors take it as given."
                )
        if self.attrs.get("spatial_errors"):
            notes.append(
                "The test takes the errors to be independent, so it can reject a W for a "
                "correlation that your standard errors allow for."
            )
        notes.append(self._verdict())
        return Grid(["", *columns], [Block(rows)], "l" + "r" * len(columns), notes)

    def _verdict(self) -> str:
        """Return the sentence that says which W are not rejected, counting each matrix once."""
        pvalues = self["pvalue"].drop(self.attrs["repeats"]).dropna()
        standing = pvalues.index[pvalues > self.attrs["alpha"]]
        level = f"at the {100 * self.attrs['alpha']:g}% level"
        if len(pvalues) < 2:
            return "Verdict: none, since there are not two different W to test."
        if len(standing) == 1:
            return f"Verdict: only {standing[0]!r} stands against the others {level}."
        if len(standing):
            return f"Verdict: the data cannot tell {and_list(map(repr, standing))} apart {level}."
        return f"Verdict: each W is rejected {level}, so none is enough alone. See diagnose()."


def _estimates(results: FittedModel) -> dict[str, Any]:
    """Return a row's spatial parameters with their standard errors, and its measures of fit."""
    problem = results.problem
    estimate = results.estimate
    row: dict[str, Any] = {"rho": np.nan, "rho_se": np.nan}
    positions = {"rho": list(range(problem.k, problem.k_mean))} if problem.lag else {}
    positions |= {
        name: [j]
        for j, name in enumerate(problem.reported_names)
        if name != "phi" and j >= problem.k_mean
    }
    for name, indices in positions.items():
        row[name] = estimate.params[indices].sum()
        row[f"{name}_se"] = np.sqrt(estimate.cov[np.ix_(indices, indices)].sum())
    if held := results.data.held_decay:
        row |= {"decay": held.value, "decay_se": np.nan}
    llf = np.nan if estimate.llf is None else estimate.llf
    aic = -2 * llf + 2 * len(estimate.params)
    return row | {"llf": llf, "aic": aic, "prsquared": results.prsquared}


def _tested(results: FittedModel) -> Fit:
    """Return the fit to test. A decay that is held came from these data, so the test allows it."""
    if held := results.data.held_decay:
        return results.fit.with_estimated_decay(replace(results.problem, decay=held))
    return results.tested


def _j_test(name: str, fits: Mapping[str, FittedModel], settings: Settings) -> dict[str, Any]:
    """Return a row's J test, of its W against the distinct W of all the other fits."""
    distinct: dict[Any, tuple[str, Operator | DecayingWeights]] = {}
    for other in (other for other in fits if other != name):
        problem = fits[other].problem
        if decay := fits[other].data.decay:
            distinct.setdefault(decay.spec, (other, decay))
            continue
        for r, w in enumerate(problem.w if problem.mean_uses_w else [problem.m]):
            distinct.setdefault(w.plain, (other if len(problem.w) == 1 else f"{other} {r + 1}", w))
    try:
        test = run_test(_tested(fits[name]), "j", w=dict(distinct.values()), **settings.keywords)
    except NotApplicableError:
        return {"statistic": np.nan, "pvalue": np.nan, "against": ""}
    against = test.details["each"]["statistic"].idxmax()
    return {"statistic": test.statistic, "pvalue": test.pvalue, "against": against}


def _refit(results: FittedModel, name: str, rival: Rival) -> FittedModel:
    """Return the fit with a rival W, and raise the warnings that the original did not have."""
    try:
        refit = fit_like(results, revised(results.model, Revision(rival=(name, rival))))
    except REFIT_ERRORS as error:
        raise type(error)(f"With the weights {name!r}: {error}") from error
    old_warnings = {note.text for note in (*results.labels.notes, *results.estimate.notes)}
    for category, text in (*refit.labels.notes, *refit.estimate.notes):
        if text not in old_warnings:
            warn(category, f"With the weights {name!r}: {text}")
    return refit


def compare_weights(
    results: FittedModel,
    rivals: Mapping[str, Rival],
    settings: Settings,
    alpha: float,
    wrap: Callable[[FittedModel], Any],
) -> WeightsTable:
    """Return the table of the model under its own W and under each rival.

    ``wrap`` turns each fit into the results that a user gets.
    """
    check_level(alpha)
    results.fit.require_straight_lag("The J test of compare_weights()", "spec_test('moran', w=)")
    problem = results.data.unweighted
    if "fitted" in rivals:
        raise InputError("The row 'fitted' is the model's own W. Give that rival another name.")
    if not problem.uses_w:
        raise NotApplicableError("This model makes no use of W. Fit SAR or SEM, or use diagnose().")
    results.estimate.errors.require_rows()
    refits = {name: _refit(results, name, rival) for name, rival in rivals.items()}
    fits = {"fitted": results} | refits
    # Named W go first, so that a test names one of them sooner than its twin "fitted".
    named_first = refits | {"fitted": results}
    rows = {}
    for (name, fit), impacts in zip(fits.items(), impacts_of(list(fits.values())), strict=True):
        rows[name] = _estimates(fit) | _j_test(name, named_first, settings)
        if impacts is not None:
            rows[name] |= {f"{effect}_{x}": v for (effect, x), v in impacts["estimate"].items()}
        rows[name]["weights"] = "; ".join(fit.labels.weights.values())
    table = WeightsTable(pd.DataFrame.from_dict(rows, orient="index").rename_axis("w"))
    has_twin = any(map(results.data.uses, rivals.values()))
    table.attrs = {"seed": settings.seed, "alpha": alpha, "repeats": ["fitted"] if has_twin else []}
    if is_spatially_robust(results):
        table.attrs["spatial_errors"] = True
    table.fits = {name: wrap(fit) for name, fit in fits.items()}
    return table
