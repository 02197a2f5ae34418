"""Find all the bad pixels that one frame shows."""

import numpy as np
from scipy import ndimage

from . import kinds
from .bright import find_bright
from .dead import find_dead
from .features import SIZE, cut_stamps
from .lines import find_runs
from .network import Network
from .scaled import Outliers, ScaledFrame

LEAST_LINE = 3.0  # sigmas. A fainter column holds more signal than its fills would.
SMALLEST_CORE = 4  # saturated pixels side by side, which hot pixels and hits seldom are


def find_kinds(
    scaled: ScaledFrame,
    outliers: Outliers,
    network: Network,
    *,
    dead: bool = True,
    caution: float = 0,
    n_threads: int = 1,
) -> np.ndarray:
    """Return an image that holds the kind of each bad pixel, and 0 elsewhere."""
    found = np.zeros(scaled.shape, np.uint8)
    bright = find_bright(scaled, outliers.high, network, caution, n_threads)
    bright = _beyond_stated_errors(scaled, _clear_of_saturation(scaled, bright))
    beside = bright[:, None] + np.array([-1, 1]).repeat(4) * np.tile(
        [1, *(scaled.shape[1] + np.arange(-1, 2))], 2
    )
    found.flat[bright] = np.where(np.isin(beside, bright).any(axis=1), kinds.HIT, kinds.HOT)
    if dead:
        low = _beyond_stated_errors(scaled, find_dead(scaled, outliers.low, caution))
        found.flat[low] = kinds.DEAD
    mark_lines(found, scaled, LEAST_LINE * 2 ** (caution / 4), dead)
    return found


def mark_lines(found: np.ndarray, scaled: ScaledFrame, least: float, dead: bool = True) -> None:
    for kind, view, heights in (
        (kinds.ROW, found.T, scaled.heights.T),
        (kinds.COLUMN, found, scaled.heights),
    ):
        for rows, columns, height in find_runs(scaled, kind == kinds.ROW, least):
            if dead or height > 0:
                view[rows, columns] = kind * ~np.isnan(heights[rows, columns])


def _clear_of_saturation(scaled: ScaledFrame, index: np.ndarray) -> np.ndarray:
    """Leave out saturated cores and bleed trails, and the sharp edges round them."""
    if scaled.saturated is None or not len(index):
        return index
    labels = ndimage.label(scaled.saturated)[0].ravel()
    cores = np.bincount(labels[scaled.saturated.ravel()], minlength=1) >= SMALLEST_CORE
    steps = np.add.outer(np.arange(-2, 3) * scaled.shape[1], [-1, 0, 1]).ravel()
    return index[~cores[labels[(index[:, None] + steps).clip(0, len(labels) - 1)]].any(axis=1)]


def _beyond_stated_errors(scaled: ScaledFrame, index: np.ndarray) -> np.ndarray:
    """Leave out the pixels whose own stated error explains them."""
    if scaled.stated is None:
        return index
    heights, unit = cut_stamps(scaled, index)
    excess = np.abs(heights[:, SIZE // 2]) * unit * scaled.level.sigma
    return index[~(excess < 3 * scaled.stated.ravel()[index])]
