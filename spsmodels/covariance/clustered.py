"""Errors that are correlated within clusters, by one grouping or by two."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from spsmodels._messages import Note
from spsmodels._typing import Array
from spsmodels.core import Problem, summing_matrix
from spsmodels.core.group_effects import is_nested
from spsmodels.covariance.base import ErrorStructure, linear_only
from spsmodels.covariance.groups import read_clusters
from spsmodels.data import ModelData
from spsmodels.exceptions import InferenceWarning, NotApplicableError

# With fewer clusters than this, counting unequal ones as fewer, intervals are too narrow.
_FEW = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class Clustered(ErrorStructure):
    """The sum over clusters of the outer products of their summed scores.

    ``groups`` numbers each row's cluster from 0, for each grouping, and ``counts`` counts them.
    """

    name = "cluster"
    aliases = ("clustered",)
    keywords = ("groups", "use_correction", "df_correction")
    row_data = {"groups": "clusters"}
    serial = spatial = True
    restrictions = linear_only(
        "Only SLX, and 2SLS without an error process, take clusters of several units. The others "
        "rest on independent innovations: errors that are correlated within clusters would bias "
        "their estimates, and no covariance mends that.",
        NotApplicableError,
    )

    groups: tuple[Array, ...] | None = None
    counts: tuple[int, ...]
    use_correction: bool = True
    df_correction: bool = True

    @classmethod
    def read(cls, data: ModelData, groups: Any = None, **keywords: Any) -> ErrorStructure:
        """Return the clusters that ``groups`` names or gives."""
        return cls.of(read_clusters(data, groups), **keywords)

    @classmethod
    def of(cls, groups: tuple[Array, ...], **keywords: Any) -> Self:
        """Return the structure for groupings that are already numbered."""
        return cls(groups=groups, counts=tuple(int(g.max()) + 1 for g in groups), **keywords)

    def variance(self, problem: Problem, scores: Array) -> Array:
        """Return the variance by one grouping, or the sum of two less their intersection's."""
        assert self.groups is not None
        groupings = [(codes, 1) for codes in self.groups]
        if len(groupings) == 2:
            first, second = self.groups
            groupings.append((pd.factorize(first * (second.max() + 1) + second)[0], -1))
        total = np.zeros((scores.shape[1],) * 2)
        for codes, sign in groupings:
            sums = summing_matrix(codes) @ scores
            factor = len(sums) / (len(sums) - 1) if self.use_correction else 1
            total += sign * sums.T @ sums * factor
        if not self.use_correction:
            return total
        k = problem.k_params + unnested_effects(problem, self.groups)
        return total * (problem.n - 1) / (problem.n - k)

    @property
    def typical_weight(self) -> float:
        """The weight of two linked rows of one period, which is 1."""
        return 1.0

    def df_inference(self, problem: Problem) -> int | None:
        """Return one less than the smaller number of clusters, unless that is switched off."""
        return None if self.df_correction is False else min(self.counts) - 1

    def notes(self, problem: Problem, method: str) -> list[Note]:
        """Return a warning if a grouping has few clusters."""
        return few_cluster_notes(self.groups or (), "clusters", has_t=method == "prewhitened")

    def describe(self) -> dict[str, str]:
        """Return the numbers of clusters."""
        return {"Clusters": " and ".join(f"{count:,}" for count in self.counts)}


def unnested_effects(problem: Problem, groups: Sequence[Array]) -> int:
    """Return the number of effects, with those that are nested in the clusters counted as one."""
    if not problem.effects:
        return 0
    terms = enumerate(problem.effects.codes)
    nested = [j for j, codes in terms if any(is_nested(codes, g) for g in groups)]
    return problem.absorbed - (problem.effects.of_terms(nested).rank - 1 if nested else 0)


def few_cluster_notes(groups: Sequence[Array], what: str, has_t: bool = False) -> list[Note]:
    """Return a warning for the first grouping whose clusters are few, or very unequal."""
    advice = "" if has_t else "pass use_t=True, and "
    for sizes in map(np.bincount, groups):
        effective = sizes.sum() ** 2 / (sizes @ sizes)
        if len(sizes) < _FEW or effective < _FEW / 2:
            like = f", as unequal as {effective:.0f} equal ones" if len(sizes) >= _FEW else ""
            text = (
                f"There are only {len(sizes)} {what}{like}. With so few, clustered standard "
                f"errors are too small: {advice}distrust marginal results."
            )
            return [Note(InferenceWarning, text)]
    return []
