"""What a fit says about its estimated decay: intervals, the half distance, the curve and W."""

from typing import Any

import numpy as np
from scipy import stats

from spsmodels._display.charts import Chart, Layer
from spsmodels._fitted import FittedModel
from spsmodels._typing import Array
from spsmodels.core.decaying import largest_piece
from spsmodels.core.problem import locations_of
from spsmodels.data.panel.matching import PanelMatch
from spsmodels.exceptions import InputError, NotApplicableError
from spsmodels.locations.decay import by_row, on_scale_of, rate_of
from spsmodels.locations.points import with_unit
from spsmodels.weights import as_sparse

NO_DECAY = "Only a model whose W is a Decay with a decay to estimate has {}."
_POINTS_DRAWN = 200


def interval_in_logs(decay: Array | float, ends: Array) -> Array:
    """Return the interval that is symmetric in the log decay, from the symmetric one."""
    with np.errstate(over="ignore"):
        return decay * np.exp(ends / decay - 1)


def without_test(fitted: FittedModel, statistics: Array) -> Array:
    """Return the parameters' statistics with NaN for any decay, which has no null of 0."""
    return np.append(statistics[:-1], np.nan) if fitted.estimate.has_decay else statistics


def rows_of_decay(fitted: FittedModel, r: Array) -> Array:
    """Return the rows of R that are multiples of an estimated decay."""
    return np.flatnonzero(~r[:, :-1].any(axis=1) & (r[:, -1] != 0) & fitted.estimate.has_decay)


def nulls_in_logs(fitted: FittedModel, r: Array, q: Array) -> Array:
    """Return the q with which R params = q tests the log of any decay that a row has alone."""
    if not len(alone := rows_of_decay(fitted, r)):
        return q
    decay = fitted.estimate.params[-1]
    nulls = q[alone] / r[alone, -1:]
    if (nulls <= 0).any():
        raise InputError(
            "A decay is positive, so test it against a positive value. For the hypothesis of no "
            "spillover, use spec_test('decay')."
        )
    q = q.astype(float)
    q[alone] = r[alone, -1:] * decay * (1 + np.log(nulls / decay))
    return q


def _critical_value(fitted: FittedModel, alpha: float) -> float:
    """Return the number of standard errors in an interval's margin."""
    own = fitted.estimate.distributions
    return float(own.quantiles(alpha)[-1] if own else stats.t.isf(alpha / 2, fitted.df))


def reshaped_intervals(fitted: FittedModel, ends: Array, alpha: float) -> Array:
    """Return these intervals, with those of any decay and its spatial parameter in their place."""
    if (path := fitted.estimate.decay_path) is None:
        return ends
    ends = ends.copy()
    ends[-1] = interval_in_logs(fitted.estimate.params[-1], ends[-1])
    if path.estimates is not None:
        ends[-2] = path.interval(_critical_value(fitted, alpha))
    return ends


def describe_half_distance(fitted: FittedModel, alpha: float) -> str:
    """Return the summary's line on the half distance."""
    half, path = fitted.estimate.half_distance, fitted.estimate.decay_path
    assert half is not None and path is not None
    low, high = path.half_distance_interval(_critical_value(fitted, alpha))
    return (
        f"lies within a distance of {with_unit(half, path.unit)} "
        f"({100 * (1 - alpha):g}% interval {with_unit(low, '', 3)} to {with_unit(high, '', 3)})"
    )


def decay_chart(fitted: FittedModel, decays: Array, alpha: float) -> Chart:
    """Return weight against distance, with a band between the curves of these two decays."""
    decay = fitted.problem.decay
    if decay is None:
        raise NotApplicableError(NO_DECAY.format("a decay to plot"))
    kind = decay.spec.kind
    half = fitted.estimate.half_distance
    assert half is not None
    links = largest_piece(decay.distances).matrix
    last = decay.spec.cutoff or np.median(by_row(np.maximum, links, links.data))
    # A power of distance is infinite at 0.
    first = 0 if kind == "exponential" else np.median(by_row(np.minimum, links, links.data))
    distances = np.linspace(first, 1.1 * max(last, half), _POINTS_DRAWN)

    def weights(value: float, at: Array) -> Array:
        """Return the weights at these distances, relative to that at the first."""
        rate = rate_of(kind, np.clip(value, 1e-100, 1e100))
        return np.exp(-rate * (on_scale_of(kind, at) - on_scale_of(kind, distances[0])))

    band = np.sort([weights(value, distances) for value in decays], axis=0)
    limit = "cutoff" if decay.spec.cutoff else f"median distance of neighbour {decay.spec.k}"
    layers = [
        Layer("band", distances, tuple(band), f"{100 * (1 - alpha):g}% interval"),
        Layer("line", distances, weights(decay.value, distances), f"decay = {decay.value:.4g}"),
        Layer("mark", [half], weights(decay.value, np.array([half])), "half the weight is nearer"),
        Layer("reference", [last, last], [0, 1], limit),
    ]
    unit = locations_of(fitted.problem, "Decay").unit
    xlabel = f"distance ({unit})" if unit else "distance"
    return Chart(f"{kind.capitalize()} decay of the weights", xlabel, "relative weight", layers)


def fitted_graph(fitted: FittedModel) -> Any:
    """Return W at the estimated decay as a libpysal Graph. Units not in the fit are isolates."""
    from libpysal.graph import Graph  # Slow to import.

    matching = fitted.data.matching
    if isinstance(matching, PanelMatch):
        matrix, ids = matching.whole[0].matrices[0], matching.units
    else:
        matrix, ids = matching.whole[0], matching.units
    return Graph.from_sparse(as_sparse(matrix).copy(), ids.to_flat_index())
