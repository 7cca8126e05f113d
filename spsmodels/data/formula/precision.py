"""Follow the rounding of columns that came in single or half precision into y, X and instruments.

A column that is the sum of two others misses that sum by its rounding, which in float32 looks
like variation of its own. No fixed tolerance tells the two apart: the cube of a latitude is as
close to its lower powers, and is sound. So each such column is moved by errors as large as those
of its rounding, and the checks of collinearity compare what is left of a column with them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import patsy

from spsmodels._typing import Array
from spsmodels.exceptions import InputError

# Values that need more binary digits than this were rounded to float32, and are not round by luck.
_FEW_BITS = 16


def _fits_bits(values: Array, bits: int) -> Array:
    """Return whether each value can be written with this many significant binary digits."""
    return np.ldexp(np.frexp(values)[0], bits) % 1 == 0


def _rounded_to(values: Array) -> Any:
    """Return float32 or float16 if these finite values were rounded to it, and otherwise None.

    The values tell, and not their type: Stata's floats stay rounded after a cast to float64, and
    years are exact in float32.
    """
    if not (_fits_bits(values[:100], 24).all() and _fits_bits(values, 24).all()):
        return None
    if _fits_bits(values, 11).all():
        # Exact halves or quarters use the last digit only among the largest values.
        exponents = np.frexp(values[~_fits_bits(values, 10)])[1]
        return np.float16 if len(np.unique(exponents)) > 1 else None
    is_exact = (values % 1 == 0).all() and np.abs(values).max() <= 2**24
    return None if is_exact or _fits_bits(values, _FEW_BITS).all() else np.float32


def simulated_errors(frame: pd.DataFrame) -> dict[str, Array]:
    """Return errors of the size of its rounding for each rounded column. Equal values share one."""
    errors = {}
    for seed, name in enumerate(frame.columns[frame.dtypes == np.float64]):
        values = np.nan_to_num(frame[name].to_numpy(), posinf=0, neginf=0)
        if (precision := _rounded_to(values)) is not None:
            distinct, which = np.unique(values, return_inverse=True)
            signs = np.random.default_rng(seed).choice([-1, 1], len(distinct))
            spacing = np.ldexp(1.0, np.frexp(distinct)[1] - np.finfo(precision).nmant - 1)
            # A rounding error is uniform over the spacing of floats.
            sizes = spacing / np.sqrt(12)
            sizes[distinct == 0] = 0
            errors[name] = (signs * sizes)[which]
    return errors


def moved(frame: pd.DataFrame, errors: dict[str, Array], sign: int) -> pd.DataFrame:
    """Return the table with these errors added to its columns, or subtracted from them."""
    return frame.assign(**{name: frame[name] + sign * e for name, e in errors.items()})


def moved_value(
    evaluate: Callable[[pd.DataFrame], Any], value: Array, below: pd.DataFrame, above: pd.DataFrame
) -> Array:
    """Return an expression's value, moved by the smaller of its changes to either side.

    So it stays where it is at a step, as of np.floor(x), and at the edge of its domain.
    """
    try:
        higher = evaluate(above)
        lower = evaluate(below)
    except (patsy.PatsyError, InputError):
        # bs() refuses a value beyond its outer knots, as a user's function may.
        return value
    with np.errstate(all="ignore"):
        up = higher - value
        down = value - lower
        return value + np.where(up * down > 0, np.where(np.abs(up) < np.abs(down), up, down), 0.0)


def difference(later: Array, earlier: Array) -> Array:
    """Return the change, with exact zeros where it is only the rounding of float64."""
    change = later - earlier
    return np.where(np.abs(change) < 1e-14 * np.abs(later), 0.0, change)
