"""Find dead pixels. Light can be dim, but it cannot fall sharply below everything near it."""

import numpy as np

from .features import DISTANCE, WIDTH
from .scaled import ScaledFrame

DEPTH = 5.5  # sigmas below the floor, which noise alone reaches in one pixel of 10^9
SHARPNESS = 3  # times the roughness of the surroundings, which the gap between two lines is not
# Windows, with the ranks of their floor and of what is usual: for a lone pixel, for one on a star's
# steep flank, and for a cluster of up to 4 x 4.
SCALES = ((DISTANCE == 1, 0.0, 0.5), (DISTANCE > 0, 0.03, 0.15), (DISTANCE > 0, 0.2, 0.5))


def find_dead(scaled: ScaledFrame, outliers: np.ndarray, caution: float) -> np.ndarray:
    """Return the flat indices of dead pixels, given those that lie below the median round them."""
    dead, (ny, nx) = outliers[:0], scaled.shape
    looked_at = candidates = outliers
    for _ in range(4):  # the inside of a cluster is no outlier, but is reached from its corners
        parts = np.array_split(candidates, 1 + len(candidates) // 8192)
        found = np.concatenate([part[_is_dead(scaled, part, caution)] for part in parts])
        dead = np.append(dead, found)
        beside = (found[:, None] + [-1, 1, -nx, nx]).clip(0, ny * nx - 1)
        candidates = np.setdiff1d(beside, looked_at)
        looked_at = np.append(looked_at, candidates)
    return dead


def _is_dead(scaled: ScaledFrame, index: np.ndarray, caution: float) -> np.ndarray:
    windows, rows = scaled.windows(index, WIDTH), np.arange(len(index))
    dead = np.zeros(len(index), bool)
    for places, *ranks in SCALES:
        around = np.sort(windows[:, places], axis=1)  # NaN sorts last
        count = np.count_nonzero(around == around, axis=1)
        floor, middle = (around[rows, (rank * count).astype(int)] for rank in ranks)
        depth = floor - windows[:, WIDTH**2 // 2]
        noise = scaled.sky_noise(index) * scaled.growth(floor)
        sharp = (depth > SHARPNESS * (middle - floor)) & (count >= 3)
        dead |= sharp & (depth > max(DEPTH + caution / 2, 3) * noise)
    return dead
