"""Checks of what users pass as numbers."""

import math
import numbers
from typing import Any

import numpy as np

from .arrays import Floats


def real_array(values: Any, name: str) -> Floats:
    """A float64 copy of `values`, which must be finite real numbers."""
    try:
        if values is None:
            raise TypeError("it is None")
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"it holds {array.dtype.name}")
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite, but holds NaN or infinity")
    return array


def real_number(value: Any, name: str) -> float:
    """`value` as a float. It must be one finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value) + 0.0  # adding zero turns -0.0 into 0.0


def whole_number(value: Any, name: str, least: int = 1) -> int:
    """`value` as an int. It must be an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)
