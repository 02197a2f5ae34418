"""Plain sky, where most bad pixels lie, needs only one Gaussian process."""

import numpy as np

from .._core.kernel import KernelSolver
from .._core.windows import describe_windows
from .covariances import offset_index, smooth_matrix
from .frame import Frame
from .mixture import SIZE, WIDTH

N_WINDOWS = 4000
WHITE = 1.01  # a sky is white if the plain mean has at most this times the best variance
PRIOR_WINDOWS = 300  # the number of windows that the prior, white noise, is worth


def is_plain(count: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Say which windows show only noise, given their good pixels' count and relative variance."""
    return variance < 1.5 + 2 / np.sqrt(np.maximum(count, 1))


def sky_windows(frame: Frame) -> np.ndarray:
    """Return plain windows, less their means, in units of the noise."""
    windows = frame.trusted_windows(frame.sample(N_WINDOWS), WIDTH)
    windows = frame.level.in_sigmas(windows)
    count, mean, variance = describe_windows(windows)
    return (windows - mean[:, None])[is_plain(count, variance) & (count > SIZE // 2)]


def learn_sky(windows: np.ndarray) -> np.ndarray:
    """Return the factor of a covariance that holds the sky's stripes, blur and faint structure."""
    good = ~np.isnan(windows)
    values = np.where(good, windows, 0)
    pairs = good.T.astype(float) @ good
    products = values.T @ values
    # Half the mean squared difference depends on the offset alone, not on a window's mean.
    squares = (values**2).T @ good
    offset = offset_index(WIDTH).ravel()
    spread = np.bincount(offset, ((squares + squares.T) / 2 - products).ravel())
    counts = np.bincount(offset, pairs.ravel())
    white = (spread.sum() + SIZE**2) / (counts.sum() - good.sum() + SIZE**2)
    trust = len(windows) / (len(windows) + PRIOR_WINDOWS)
    variogram = white + trust * (spread - white * counts) / (counts + 1)
    variogram[len(variogram) // 2] = 0
    centring = np.eye(SIZE) - 1 / SIZE
    scales, axes = np.linalg.eigh(-centring @ variogram[offset].reshape(SIZE, SIZE) @ centring)
    covariance = (axes * np.maximum(scales, 0.01)) @ axes.T
    return np.linalg.cholesky(covariance + 0.01 * smooth_matrix(WIDTH, 3.0) + 1e3)


class Sky:
    """The sky's covariance, in units of its variance."""

    def __init__(self, factor: np.ndarray) -> None:
        self.factor = factor
        self._covariance = factor @ factor.T
        self._precision = np.linalg.inv(self._covariance)
        centre = SIZE // 2
        miss = np.where(np.arange(SIZE) == centre, -1, 1 / (SIZE - 1))
        self._mean_variance = miss @ self._covariance @ miss  # of a fill by the plain mean
        self._white = self._mean_variance * self._precision[centre, centre] < WHITE

    def predict(self, windows: np.ndarray, doubts: np.ndarray | None) -> np.ndarray:
        """Return the mean of each window's centre, and its variance over the sky's."""
        if not self._white or doubts is not None:
            solver = KernelSolver(self._covariance, self._precision, definite=True)
            return solver.predict(windows, doubts)[:2]
        # In white noise the weights are equal, so no pattern of missing pixels needs a solve.
        count, mean, _ = describe_windows(windows)
        return np.array([mean, self._mean_variance * (1 + 1 / count) / (1 + 1 / (SIZE - 1))])
