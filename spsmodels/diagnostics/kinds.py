"""The table of tests. Each module has ``run``, ``null_model`` and ``ABOUT``."""

import inspect
from dataclasses import replace
from types import ModuleType
from typing import Any

import numpy as np

from .._messages import check_choice, check_keywords, warn
from .._typing import Seed
from ..exceptions import InferenceWarning
from . import bierens, davies, kernel, moran, reset, score
from .bootstrap import Settings, resolve_seed
from .fit import Fit
from .result import SpecTestResult

KINDS: dict[str, ModuleType] = {
    "bierens": bierens,
    "davies": davies,
    "moran": moran,
    "reset": reset,
    "kernel": kernel,
    "score": score,
}
SHARED = ("variant", "inference", "reps", "rng", "n_jobs", "progress")


def module_for(kind: str, options: dict[str, Any]) -> ModuleType:
    """The test's module, once its options are known to be valid."""
    check_choice("kind", kind, tuple(KINDS))
    own = list(inspect.signature(KINDS[kind].run).parameters)[2:]
    check_keywords(f"spec_test({kind!r})", options, [*own, *SHARED])
    return KINDS[kind]


def run_test(fit: Fit, kind: str, *, rng: Seed = None, **options: Any) -> SpecTestResult:
    module = module_for(kind, options)
    shared = {name: options.pop(name) for name in SHARED if name in options}
    settings = Settings(seed=resolve_seed(rng), **shared)
    if settings.published or settings.inference == "asymptotic":
        effects = fit.problem.absorbed + len(fit.dummies)
        if effects > np.sqrt(fit.problem.n) / 2:
            warn(
                InferenceWarning,
                f"With {effects} fixed effects, only the default bootstrap holds its level. Leave "
                "out variant= and inference=.",
            )
        if settings.published or not effects:
            fit = replace(fit, classic=True)
    return replace(module.run(fit, settings, **options), variant=settings.variant)
