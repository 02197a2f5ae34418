"""Checks of arguments, and the warning class, shared by every layer."""

import math
from numbers import Integral
from typing import Any

from astropy.utils.exceptions import AstropyUserWarning


class RepairWarning(AstropyUserWarning):
    """Some pixels were left unrepaired, or part of an input looked wrong and was left out.

    Examples
    --------
    To make a script stop at one:

    >>> import warnings
    >>> from astrofix_ccd import RepairWarning
    >>> warnings.simplefilter("error", RepairWarning)
    """

    __module__ = "astrofix_ccd"


def check_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return ``value`` as a finite float from ``low`` to ``high``."""
    if getattr(value, "shape", None) == () and not hasattr(value, "unit"):
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be a number, not {value!r:.60}")
    if not (-1e308 < value < 1e308 and low <= value <= high):
        raise ValueError(f"{name} must be a finite number{_span(low, high)}, not {value!r:.60}")
    return float(value)


def check_integer(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> int:
    """Return ``value`` as an int from ``low`` to ``high``."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, not {value!r:.60}")
    if not low <= int(value) <= high:
        raise ValueError(f"{name} must be an integer{_span(low, high)}, not {value!r:.60}")
    return int(value)


def _span(low: float, high: float) -> str:
    if high < math.inf:
        return f" from {low:g} to {high:g}"
    return f" of at least {low:g}" if low > -math.inf else ""
