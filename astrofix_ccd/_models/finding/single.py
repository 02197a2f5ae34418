"""Find all the bad pixels that one frame shows."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from . import kinds
from .bright import find_bright
from .dead import find_dead
from .features import SIZE, cut_stamps
from .leaks import find_leaks
from .lines import find_runs
from .network import Network
from .scaled import ScaledFrame
from .teaching import Pupil, make_pupil

LEAST_LINE = 3.0  # sigmas. A fainter column holds more signal than its fills would.
SMALLEST_CORE = 4  # saturated pixels side by side, which hot pixels and hits seldom are


class Screened(NamedTuple):
    """A frame whose plainer defects are found and hidden, since their edges could pass for hits."""

    pupil: Pupil
    kinds: np.ndarray  # of those defects, and 0 elsewhere
    low: np.ndarray  # the outliers below their surroundings


def screen(scaled: ScaledFrame, dead: bool = True, caution: float = 0) -> Screened:
    """Find dead pixels, bad lines and leaks. Without ``dead``, the dark ones are only hidden."""
    found, (high, low) = np.zeros(scaled.shape, np.uint8), scaled.outliers()
    leaks = find_leaks(scaled, np.flatnonzero(np.isnan(scaled.heights)))
    dark = _believable(scaled, find_dead(scaled, low, caution))
    found.flat[leaks], found.flat[dark] = kinds.HOT, kinds.DEAD * dead
    mark_lines(found, scaled, LEAST_LINE * 2 ** (caution / 4), dead)
    scaled.heights.flat[np.append(leaks, dark)] = np.nan
    return Screened(make_pupil(scaled, high), found, low)


def find_kinds(
    screened: Screened, network: Network, caution: float = 0, n_threads: int = 1
) -> np.ndarray:
    """Return an image that holds the kind of each bad pixel, and 0 elsewhere."""
    scaled, found = screened.pupil.scaled, screened.kinds
    bright = _believable(scaled, find_bright(screened.pupil, network, caution, n_threads))
    steps = np.array([1, *(scaled.shape[1] + np.arange(-1, 2))])
    joined = np.isin(bright[:, None] + np.append(steps, -steps), bright).any(axis=1)
    found.flat[bright] = np.where(joined, kinds.HIT, kinds.HOT)
    return found


def mark_lines(found: np.ndarray, scaled: ScaledFrame, least: float, dead: bool = True) -> None:
    """Mark bad rows and columns in ``found``, and hide them in the frame."""
    for kind, view, heights in (
        (kinds.ROW, found.T, scaled.heights.T),
        (kinds.COLUMN, found, scaled.heights),
    ):
        for rows, columns, height in list(find_runs(scaled, kind == kinds.ROW, least)):
            if dead or height > 0:
                view[rows, columns][~np.isnan(heights[rows, columns])] = kind
            heights[rows, columns] = np.nan


def _believable(scaled: ScaledFrame, index: np.ndarray) -> np.ndarray:
    return _beyond_stated_errors(scaled, _clear_of_saturation(scaled, index))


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
