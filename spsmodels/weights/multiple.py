"""Several W in one argument: a list, or a dict from name to W."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from spsmodels._messages import listing
from spsmodels.exceptions import InputError


class WeightsList(NamedTuple):
    """The weights as the user gave them. ``keys`` is empty unless they came in a dict."""

    items: list[Any]
    keys: tuple[Any, ...] = ()

    @property
    def names(self) -> tuple[str, ...]:
        """The keys, as text."""
        return tuple(map(str, self.keys))

    @property
    def titles(self) -> tuple[str, ...]:
        """The user's names, or else W1, W2 and so on."""
        return self.names or tuple(f"W{r + 1}" for r in range(len(self.items)))

    @property
    def arguments(self) -> list[str]:
        """The name of each W in a message, such as ``w[0]``."""
        if self.names:
            return [f"w[{key!r}]" for key in self.keys]
        return ["w"] if len(self.items) == 1 else [f"w[{r}]" for r in range(len(self.items))]

    def in_order_of(self, names: tuple[str, ...]) -> "WeightsList":
        """Return the weights in the order of a model's named W, to stand in for them."""
        if not (self.names and names):
            return self
        if set(self.names) != set(names):
            raise InputError(
                f"The model's W are called {listing(names)}, but w has {listing(self.names)}. Use "
                "the same names, or a list in the model's order."
            )
        return WeightsList([self.items[self.names.index(name)] for name in names], names)


def _is_dict(value: Any) -> bool:
    """Return whether the value is a mapping, and not scipy's DOK matrix, which inherits one."""
    return isinstance(value, Mapping) and not sparse.issparse(value)


def _lists_neighbours(value: Any) -> bool:
    """Return whether a value is one unit's neighbours, and not a whole W."""
    if _is_dict(value):
        value = list(value.values())
    if isinstance(value, np.ndarray):
        return value.ndim < 2
    return isinstance(value, list | tuple | set) and all(map(np.isscalar, value))


def is_dict_of_neighbours(w: Any) -> bool:
    """Return whether ``w`` is one W, as a dict from each unit to its neighbours."""
    return _is_dict(w) and any(map(_lists_neighbours, w.values()))


def is_dict_of_weights(w: Any) -> bool:
    """Return whether ``w`` is a dict that holds a whole W under each name or period."""
    return _is_dict(w) and not is_dict_of_neighbours(w)


def as_weights_list(w: Any) -> WeightsList:
    """Return the one or several W in the argument ``w``.

    A nested list of numbers is one matrix, and so is a dict of neighbours.
    """
    if (isinstance(w, list | tuple) or _is_dict(w)) and not w:
        raise InputError(f"w is an empty {type(w).__name__}. Pass at least one weights matrix.")
    if is_dict_of_weights(w):
        if len(set(map(str, w))) < len(w):
            raise InputError(f"Two keys of w read alike: {listing(w)}. Give each W its own name.")
        return WeightsList(list(w.values()), tuple(w))
    if not isinstance(w, list | tuple) or _lists_neighbours(w[0]):
        return WeightsList([w])
    return WeightsList(list(w))
