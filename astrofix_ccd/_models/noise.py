"""The sky level and the noise, as a frame's own pixels show them."""

from math import comb
from typing import NamedTuple

import numpy as np

from .._core.windows import drop_spikes

SPIKE = 12.0  # how far a pixel must stand above its neighbours, in units of their range
LEAST_SPIKE, LONE_SPIKE = 12.0, 3.5  # sigmas
MAD_TO_SIGMA = 1.4826
CLIPPED_RMS = 0.9846  # of a unit Gaussian, when clipped at three times this


class Level(NamedTuple):
    """The sky and its pixel-to-pixel noise, which is always positive."""

    sky: float
    sigma: float

    def in_sigmas(self, values: np.ndarray) -> np.ndarray:
        """Return heights above the sky, bounded so that their squares cannot overflow."""
        heights = values - self.sky
        heights /= self.sigma
        return np.clip(heights, -1e30, 1e30, out=heights)


def hide_spikes(heights: np.ndarray, lone_too: bool = False) -> None:
    """Hide hot pixels that the mask missed. No star or line is sharp enough to pass for one.

    A fainter, lone one could be a star, but then it says nothing of a hole that it does not touch.
    """
    width = round(heights.shape[1] ** 0.5)
    drop_spikes(heights, width, SPIKE, LEAST_SPIKE, LONE_SPIKE if lone_too else np.inf)


def measure_level(windows: np.ndarray) -> Level:
    """Measure the level from 5 x 5 windows.

    Steps between adjacent pixels give the noise, since wide sources barely touch them.
    """
    windows = windows[~np.isnan(windows[:, 12])]
    if not len(windows):
        return Level(0.0, 1.0)
    lines = np.concatenate([windows[:, 10:15], windows[:, 2::5]]).T.copy().clip(-1e300, 1e300)
    sky = float(np.median(lines[2]))
    lowest, highest = np.fmin.reduce(lines), np.fmax.reduce(lines)
    flat = np.tile((highest == lowest).reshape(2, -1).all(axis=0), 2)
    varied = lines if flat.mean() > 0.8 else lines[:, ~flat]  # a padded border shows no noise

    sigma = _robust_rms(varied[3] - varied[2]) / 2**0.5 or _robust_rms(lines[2] - sky)
    # In a frame that structure fills, even steps are mostly signal.
    finest = _robust_rms(np.diff(varied, 4, axis=0)) / comb(8, 4) ** 0.5
    if 0 < finest < sigma / 4:
        sigma = finest
    # A noise-free frame, such as a model, still needs a scale: take it from its sources.
    source = float(np.quantile(np.abs(np.clip(sky, lowest, highest) - sky), 0.995))
    return Level(sky, max(sigma, 1e-5 * source, 1e-14 * abs(sky)) or 1e-14)


def _robust_rms(values: np.ndarray) -> float:
    """Return a sigma-clipped scatter about zero, which works on coarsely quantised data too."""
    values = np.abs(values[~np.isnan(values)])
    if not values.any():
        return 0.0
    unit = MAD_TO_SIGMA * float(np.median(values)) or float(np.quantile(values[values > 0], 0.25))
    sigma = unit
    for _ in range(2):
        kept = values[values <= 3 * max(sigma, unit / 2)] / unit
        sigma = unit * float(np.sqrt(np.mean(kept**2))) / CLIPPED_RMS
    return sigma
