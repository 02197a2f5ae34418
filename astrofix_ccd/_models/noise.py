"""The sky level and the noise, as a frame's own pixels show them."""

from typing import NamedTuple

import numpy as np

MAD_TO_SIGMA = 1.4826
CLIPPED_RMS = 0.9846  # of a unit Gaussian, when clipped at three times this


class Level(NamedTuple):
    """The sky and its pixel-to-pixel noise, which is always positive."""

    sky: float
    sigma: float


def measure_level(windows: np.ndarray) -> Level:
    """Measure the level from 3 x 3 windows.

    Steps between adjacent pixels give the noise, since gradients and wide sources barely touch them.
    """
    windows = windows[~np.isnan(windows[:, 4])]
    if not len(windows):
        return Level(0.0, 1.0)
    sky = float(np.median(windows[:, 4]))
    lowest, highest = np.fmin.reduce(windows, axis=1), np.fmax.reduce(windows, axis=1)
    flat = highest == lowest  # a padded border or a clipped core shows no noise
    varied = windows if flat.mean() > 0.8 else windows[~flat]
    steps = (varied[:, [5, 7]] - varied[:, [4]]).ravel() / 2**0.5
    steps = steps[~np.isnan(steps)]
    sigma = _robust_rms(steps if len(steps) > 3 else windows[:, 4] - sky)
    # A noise-free frame, such as a model, still needs a scale: take it from its sources.
    source = np.quantile(np.abs(np.clip(sky, lowest, highest) - sky), 0.995)
    sigma = max(sigma, 1e-5 * float(source), 1e-14 * abs(sky))
    return Level(sky, sigma or 1e-14)


def _robust_rms(values: np.ndarray) -> float:
    """Return a sigma-clipped scatter about zero, which works on coarsely quantised data too."""
    values = np.abs(values)
    sigma = MAD_TO_SIGMA * float(np.median(values))
    if sigma == 0:
        if not values.any():
            return 0.0
        sigma = float(np.quantile(values[values > 0], 0.25))
    unit = sigma
    for _ in range(2):
        kept = values[values <= 3 * max(sigma, unit / 2)] / unit
        sigma = unit * float(np.sqrt(np.mean(kept**2))) / CLIPPED_RMS
    return sigma
