"""Find the cross that a masked hot pixel leaks into, through an infrared array's capacitance."""

import numpy as np

from ..sampling import spread_indices
from .scaled import ScaledFrame

SIDES, CORNERS, BEYOND = [7, 11, 13, 17], [6, 8, 16, 18], [2, 10, 14, 22]  # of a 5 x 5 window
SIGNIFICANT = 3.0  # sigmas
COMMON = 0.15  # of masked pixels. Stars lie under far fewer by chance.


def find_leaks(scaled: ScaledFrame, masked: np.ndarray) -> np.ndarray:
    """Return the pixels beside masked ones that stand out together, if this detector leaks."""
    sample = _crosses(scaled, masked[spread_indices(len(masked), 2000)])
    if np.count_nonzero(sample) < max(5, COMMON * len(sample)):
        return masked[:0]
    parts = np.array_split(masked, 1 + len(masked) // 8192)
    y, x = np.divmod(
        np.concatenate([part[_crosses(scaled, part)] for part in parts]), scaled.shape[1]
    )
    y, x = y + np.array([[-1], [1], [0], [0]]), x + np.array([[0], [0], [-1], [1]])
    sides = np.ravel_multi_index((y, x), scaled.shape, "clip").ravel()
    return sides[~np.isnan(scaled.heights.ravel()[sides])]


def _crosses(scaled: ScaledFrame, index: np.ndarray) -> np.ndarray:
    windows = scaled.windows(index, 5)
    sides, corners, beyond = (np.ma.masked_invalid(windows[:, p]) for p in (SIDES, CORNERS, BEYOND))
    # Near a peak, light falls with the square of the distance. Two rings give its slope.
    slope = np.maximum(corners.mean(axis=1) - beyond.mean(axis=1), 0)
    excess = np.ma.median(sides - (corners.mean(axis=1) + slope / 2)[:, None], axis=1)
    noise = scaled.sky_noise(index) * scaled.growth(corners.mean(axis=1).filled(0))
    return np.ma.filled(
        (excess > SIGNIFICANT * noise + slope / 2) & (sides.count(axis=1) > 2), False
    )
