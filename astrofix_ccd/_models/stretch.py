"""The scale on which the adaptive model works: linear near the sky, a power law on sources.

    u = (x - sky) / (10 sigma)        z = sinh(p asinh u) / p

It makes frames of any level and exposure alike, and faint and bright stars nearly so.
"""

import numpy as np

from .noise import Level

POWER = 0.6  # lower suits undersampled frames, higher suits smooth ones
SOFTENING = 10.0
NOISE = 1 / SOFTENING**2  # the sky's variance in z
LIMIT = 1e7  # on u, so that a corrupt pixel cannot overflow a determinant


def stretch(values: np.ndarray, level: Level) -> np.ndarray:
    """Return z for data values."""
    u = np.clip((values - level.sky) / (SOFTENING * level.sigma), -LIMIT, LIMIT)
    return np.sinh(POWER * np.arcsinh(u)) / POWER


def unstretch(z: np.ndarray, level: Level) -> np.ndarray:
    """Return data values for z."""
    return level.sky + SOFTENING * level.sigma * np.sinh(np.arcsinh(POWER * z) / POWER)


def slope(z: np.ndarray) -> np.ndarray:
    """Return du/dz."""
    return np.cosh(np.arcsinh(POWER * z) / POWER) / np.hypot(1, POWER * z)
