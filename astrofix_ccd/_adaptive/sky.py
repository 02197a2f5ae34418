"""Plain sky, where most bad pixels lie, needs only one Gaussian process."""

import numpy as np

from .._core.windows import describe_windows
from .._image.frame import Frame
from .._stationary.covariances import offset_index
from .mixture import SIZE, WIDTH

N_WINDOWS = 3000
PRIOR_WINDOWS = 300  # the number of windows that the prior, white noise, is worth


def sky_windows(frame: Frame) -> np.ndarray:
    """Return windows that show only noise, less their means, in units of the noise."""
    windows = frame.trusted_snr_windows(frame.sample(N_WINDOWS), WIDTH).astype(float)
    count, mean, variance = describe_windows(windows)
    plain = (variance < 1.5 + 2 / np.sqrt(np.maximum(count, 1))) & (count > SIZE // 2)
    return (windows - mean[:, None])[plain & (variance > 0)]


def learn_sky(windows: np.ndarray) -> np.ndarray:
    """Return a covariance that holds the sky's stripes, blur and faint structure."""
    good = ~np.isnan(windows)
    values, good = np.where(good, windows, 0), good.astype(float)
    # Half the mean squared difference depends on the offset alone, not on a window's mean.
    squares = (values**2).T @ good
    offset = offset_index(WIDTH).ravel()
    spread = np.bincount(offset, ((squares + squares.T) / 2 - values.T @ values).ravel())
    counts = np.bincount(offset, (good.T @ good).ravel())
    white = (spread.sum() + SIZE**2) / (counts.sum() - good.sum() + SIZE**2)
    trust = len(windows) / (len(windows) + PRIOR_WINDOWS)
    departure = trust * (spread - white * counts) / (counts + 1)
    # Sampling alone gives each offset a departure from white noise, which is shrunk away.
    chance = 2 * white**2 / (counts + 1)
    variogram = white + departure * departure**2 / (departure**2 + 2 * chance)
    variogram[len(variogram) // 2] = 0
    centring = np.eye(SIZE) - 1 / SIZE
    covariance = white / SIZE - centring @ variogram[offset].reshape(SIZE, SIZE) @ centring
    scales, axes = np.linalg.eigh(covariance)
    return (axes * np.maximum(scales, 0.01)) @ axes.T
