"""The interface of an error structure: what a covariance assumes about the errors."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem
from spsmodels.core.capabilities import ALL_BUT_2SLS, Feature, Restriction
from spsmodels.covariance.distributions import TDistributions
from spsmodels.covariance.moments import MomentConditions
from spsmodels.data import ModelData
from spsmodels.exceptions import InputError, NotApplicableError

# Each subclass that sets a ``name``, by the ``key`` under which files store it.
STRUCTURES: dict[str, type["ErrorStructure"]] = {}

# What ``cov_kwds`` may set for any structure.
SHARED_KEYWORDS = ("scaling_factor", "fill_in")

IGNORES_UNITS = "{covariance} misses what this model's rows share within a unit."
NO_RANDOM_EFFECTS = Restriction({Feature.RANDOM_EFFECTS}, IGNORES_UNITS)
NEEDS_COORDS = Restriction(
    {Feature.NO_COORDS},
    "{covariance} needs to know where the rows lie: build the model with coords=.",
    error=InputError,
)


def linear_only(reason: str, error: type[ValueError]) -> tuple[Restriction, ...]:
    """Return the restrictions that leave only least squares, and 2SLS without an error process."""
    return (
        Restriction({Feature.ERROR_PROCESS, Feature.RANDOM_EFFECTS}, reason, error=error),
        Restriction({Feature.LAG, Feature.INSTRUMENTS}, reason, ALL_BUT_2SLS, error),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorStructure(ABC):
    """An assumption about the errors, which turns rows of scores into their variance.

    A subclass needs a ``name``, which is its ``cov_type``, and `variance`. Its fields are saved
    with the results, and those in ``keywords`` are what ``cov_kwds`` may set.
    """

    name: ClassVar[str]
    aliases: ClassVar[tuple[str, ...]] = ()
    keywords: ClassVar[tuple[str, ...]] = ()
    # The other estimators must not take a structure unless their own variances allow for it.
    restrictions: ClassVar[tuple[Restriction, ...]] = linear_only(
        "{covariance} is for SLX, and for 2SLS and 'prewhitened' without an error process.",
        NotApplicableError,
    )
    # The field, if any, that holds something for each row, and what a message calls it.
    row_data: ClassVar[dict[str, str]] = {}
    # What it allows for: unequal variances; correlation over time within a unit; correlation
    # between some units; and shocks that all the units of a period share.
    robust: ClassVar[bool] = True
    serial: ClassVar[bool] = False
    spatial: ClassVar[bool] = False
    common_shocks: ClassVar[bool] = False

    scaling_factor: float | None = None
    fill_in: bool | None = None

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls):
            STRUCTURES[cls.key()] = cls

    @classmethod
    def key(cls) -> str:
        """Return what saved files call this class. It must never change."""
        return cls.name

    @classmethod
    def argument(cls) -> str:
        """Return the argument of ``fit`` that asks for it, as a message writes it."""
        return f"cov_type={cls.name!r}"

    @classmethod
    def read(cls, data: ModelData, **keywords: Any) -> "ErrorStructure":
        """Return the structure that the user's ``cov_kwds`` describe, on the rows of the fit."""
        return cls(**keywords)

    @classmethod
    def prewhitened_keywords(cls, problem: Problem) -> dict[str, Any]:
        """Return the ``cov_kwds`` whose defaults differ once the errors have been filtered."""
        return {}

    @abstractmethod
    def variance(self, problem: Problem, scores: Array) -> Array:
        """Return the variance of the sum of ``scores``, which has a row for each observation."""

    def meat(self, problem: Problem, instruments: Array, resid: Array) -> Array:
        """Return the variance of H'u in 2SLS or least squares, for orthonormal instruments H."""
        return self.variance(problem, instruments * resid[:, None])

    def moment_variance(self, moments: MomentConditions) -> Array:
        """Return the variance of linear and quadratic moments, with e_i (Ae)_i as a row's score."""
        e = moments.innovations
        quadratic = (e * form(e) for form in moments.forms)
        scores = np.column_stack([moments.linear * e[:, None], *quadratic])
        return self.variance(moments.problem, scores)

    @property
    def fills_in(self) -> bool:
        """Whether a variance that collapses within a group is taken from the other rows."""
        return self.common_shocks if self.fill_in is None else bool(self.fill_in)

    @property
    def typical_weight(self) -> float:
        """The kernel's sum of squares over its sum, between units. A cone's is a half."""
        return 0.5

    def narrowed(self) -> Self:
        """Return it with a kernel that links only close neighbours, if it has a reach to choose."""
        return self

    def expected(self, products: Array) -> Array:
        """Return an estimate of the mean of each row's product of innovations, such as e_i^2."""
        return products

    def is_native_to(self, method: str) -> bool:
        """Return whether this method's own formula serves for least squares, in place of `meat`."""
        return method == "2sls"

    def small_sample_factor(self, problem: Problem) -> float:
        """Return what the whole covariance is multiplied by, apart from ``scaling_factor``."""
        return 1.0

    def df_inference(self, problem: Problem) -> int | None:
        """Return the degrees of freedom of Student's t, or None for those of the residuals."""
        return None

    def distributions(
        self, problem: Problem, instruments: Array, solution: Array
    ) -> TDistributions | None:
        """Return the t statistics' own distributions, if any, for estimates ``solution`` @ H'y."""
        return None

    def uncorrected(self) -> Self:
        """Return it without small-sample factors, for an estimator that brings its own."""
        plain: dict[str, Any] = {"use_correction": False}
        return replace(self, **plain) if "use_correction" in self.keywords else self

    def notes(self, problem: Problem, method: str) -> list[Note]:
        """Return warnings that these standard errors cannot be trusted on these data."""
        return []

    def describe(self) -> dict[str, str]:
        """Return its lines in the summary."""
        return {}

    def given_keywords(self) -> dict[str, Any]:
        """Return the ``cov_kwds`` that give this structure, leaving out the defaults."""
        defaults = {field.name: field.default for field in fields(self)}
        values = {name: getattr(self, name) for name in (*self.keywords, *SHARED_KEYWORDS)}
        return {
            name: value
            for name, value in values.items()
            if name in self.row_data or value != defaults[name]
        }

    def without_data(self) -> Self:
        """Return a copy that still describes itself, but holds nothing about the rows."""
        return replace(self, **dict.fromkeys(self.row_data, None))  # type: ignore[arg-type]

    def require_rows(self) -> None:
        """Raise if what a refit needs about the rows is gone, as from files of formats 1 to 4."""
        for name, what in self.row_data.items():
            if getattr(self, name) is None:
                raise NotApplicableError(
                    f"These results were saved without their {what}, which a refit needs. First "
                    f"call get_robustcov_results({self.name!r}, {name}=...) with the values."
                )

    def state(self) -> dict[str, Any]:
        """Return its fields for a saved file, as built-in types and numpy arrays."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def restore(cls, state: dict[str, Any]) -> Self:
        """Return the structure whose `state` this is."""
        return cls(**state)
