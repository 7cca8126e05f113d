"""The decay that is worth testing a model's W against, if there is one."""

from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

from spsmodels._fitted import FittedModel
from spsmodels.data.model_data import Rival
from spsmodels.estimators.decay.cautions import cuts_off_weight
from spsmodels.estimators.decay.search import rough_decay
from spsmodels.locations.decay import Decay, widened
from spsmodels.selection.gains import MIN_GAIN_TO_PASS, Gains
from spsmodels.selection.refits import REFIT_ERRORS
from spsmodels.selection.revision import Revision, revised

NAMES = {"exponential": "an exponential decay", "power": "a power decay"}


class _Screened(NamedTuple):
    """A decay near its estimate, with its gain there, and whether its links end too soon."""

    spec: Decay
    rival: Rival
    gain: float
    is_cut_off: bool


def _screen(results: FittedModel, gains: Gains, spec: Decay, least: float) -> _Screened | None:
    """Return what a rough search finds, or None if that gains under ``least`` or is refused."""
    data = results.data
    with suppress(*REFIT_ERRORS):
        (rival,) = data.rivals(spec).values()
        revision = Revision(rival=("decay", rival), lag=not data.problem.uses_w)
        problem = revised(results.model, revision)._data.problem
        value = rough_decay(problem)
        problem = problem.at_decay(value)
        if (gain := gains.of_model(problem, None, searched=1)) >= least:
            (at_value,) = data.rivals(replace(spec, decay=value)).values()
            rival = at_value._replace(decay=problem.decay)
            return _Screened(spec, rival, gain, cuts_off_weight(problem))
    return None


def _screened(results: FittedModel, specs: list[Decay]) -> list[_Screened]:
    """Return the decays that fit better than the model's W. If the first does not, none is."""
    gains = Gains(results)
    least = MIN_GAIN_TO_PASS
    if not results.problem.uses_w:  # A decay then comes with Wy, and must beat Wy alone.
        least += gains.of_model(replace(results.problem, lag=True), None)
    if (first := _screen(results, gains, specs[0], least)) is None:
        return []
    found = [first, *(_screen(results, gains, spec, least) for spec in specs[1:])]
    too_short = [decay.spec for decay in found if decay and decay.is_cut_off]
    found += [_screen(results, gains, widened(spec), least) for spec in too_short]
    return list(filter(None, found))


def better_decay(results: FittedModel) -> dict[str, Rival]:
    """Return by name the decay that gains most over the model's W, or nothing if none gains.

    A model that has a decay is offered the same over more neighbours, if its own is cut off.
    """
    problem = results.problem
    if problem.locations is None or (problem.decay and not cuts_off_weight(problem)):
        return {}
    specs = [Decay("exponential"), Decay("power")]
    try:
        found = _screened(results, [widened(problem.decay.spec)] if problem.decay else specs)
    except REFIT_ERRORS:
        return {}
    # A fit whose links end too soon is at a boundary, and cannot be recommended.
    best = max(found, key=lambda decay: (not decay.is_cut_off, decay.gain), default=None)
    return {NAMES[best.spec.kind]: best.rival} if best else {}
