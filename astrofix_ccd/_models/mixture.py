"""A mixture of Gaussian processes over 7 x 7 windows, and its prediction of a missing pixel."""

import numpy as np

from .._core.mixture import LANES, MixtureSolver
from .covariances import smooth_matrix
from .stretch import NOISE

WIDTH = 7
SIZE = WIDTH**2
DEGREES = 8.0  # of freedom of each Student-t component
HALF = LANES // 2  # learned components in a block; the rest are their turned copies
SPARSE, NEAREST = 29, 18  # with no more good pixels than the first, use only the second
PRIOR = -7.0  # the log weight of each parametric component
TEMPER = 0.3  # a posterior over 48 pixels is far too sure which component is right


class Mixture:
    """Learned components, each also turned by 180 degrees, and a few parametric ones.

    ``weights``, ``means`` and ``factors`` (of the covariances, lower triangular) describe the
    learned ones. With none, the parametric ones are the whole model.
    """

    def __init__(self, weights: np.ndarray, means: np.ndarray, factors: np.ndarray) -> None:
        self.weights, self.means, self.factors = weights, means, factors
        means = np.concatenate([means, np.zeros((LANES, SIZE))])
        factors = np.concatenate([factors, _parametric_factors()])
        covariances = factors @ factors.transpose(0, 2, 1)
        inverses = np.linalg.inv(factors)
        precisions = inverses.transpose(0, 2, 1) @ inverses
        pulls = (precisions @ means[..., None])[..., 0]
        logs = 2 * np.log(np.abs(np.diagonal(factors, axis1=1, axis2=2))).sum(axis=1)
        determinants = np.exp(np.clip(logs, -690, 690))

        # The core solves whole blocks of components, so the last learned one is padded.
        groups = np.resize(np.arange(len(weights)), (-(-len(weights) // HALF), HALF))
        self._arrays = [
            _in_lanes(array, groups)
            for array in (means, pulls, covariances, precisions, determinants)
        ]
        shares = np.log(weights / np.bincount(groups.ravel()))[groups]
        self._log_weights = np.append(np.tile(shares, 2), np.full(LANES, PRIOR))

    def predict(
        self, windows: np.ndarray, extra: np.ndarray | None, target: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of place ``target``, which must be NaN in each window."""
        windows = _thinned(windows, target)
        good = ~np.isnan(windows)
        found = MixtureSolver(*self._arrays).condition(
            windows, None if extra is None else extra * good, target
        )
        return _combine(self._log_weights, good.sum(axis=1, keepdims=True), *found)


def _thinned(windows: np.ndarray, target: int) -> np.ndarray:
    """Keep only the nearest good pixels of half-empty windows, whose solves would cost most."""
    good = ~np.isnan(windows)
    rows = np.flatnonzero(good.sum(axis=1) <= SPARSE)
    if not len(rows):
        return windows
    y, x = np.divmod(np.arange(SIZE), WIDTH)
    order = np.argsort(np.hypot(y - y[target], x - x[target]), kind="stable")
    far = np.empty((len(rows), SIZE), bool)
    far[:, order] = good[rows][:, order].cumsum(axis=1) > NEAREST
    windows = windows.copy()
    windows[rows] = np.where(far, np.nan, windows[rows])
    return windows


def _combine(
    log_weights: np.ndarray,
    n_good: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    distances: np.ndarray,
    determinants: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Weigh the components' predictions by how well each explains the good pixels."""
    distances = np.maximum(distances, 0)
    log_posterior = log_weights - 0.5 * (
        np.log(np.clip(determinants, 1e-300, 1e300))
        + (DEGREES + n_good) * np.log1p(distances / DEGREES)
    )
    # A Student-t process widens its prediction when the good pixels surprise it.
    variances = np.maximum(variances, 1e-3 * NOISE) * (DEGREES + distances) / (DEGREES + n_good)

    shares = np.exp(TEMPER * (log_posterior - log_posterior.max(axis=1, keepdims=True)))
    shares /= variances
    mean, typical = _average(shares, means), _average(shares, variances)
    for _ in range(2):  # a component that disagrees with the rest counts for less
        robust = shares / (1 + (means - mean) ** 2 / (4 * typical))
        mean = _average(robust, means)
    return mean[:, 0], _average(robust, variances + (means - mean) ** 2)[:, 0]


def _average(shares: np.ndarray, values: np.ndarray) -> np.ndarray:
    return (np.einsum("ij,ij->i", shares, values) / shares.sum(axis=1))[:, None]


def _parametric_factors() -> np.ndarray:
    """Return the paper's covariance at several sizes, for what a frame is too poor to teach."""
    shapes = [
        smooth_matrix(WIDTH, h) + 0.1 * smooth_matrix(WIDTH, 2.5 * h) + 10
        for h in (0.9, 1.3, 1.9, 2.8)
    ]
    return np.linalg.cholesky([NOISE * (a**2 * K + np.eye(SIZE)) for K in shapes for a in (5, 40)])


def _in_lanes(array: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return a block for each group with its turned copies, then one of the parametric ones."""
    learned = array[groups]
    turned = np.flip(learned, tuple(range(2, learned.ndim)))  # reverses a window's pixels
    blocks = np.concatenate([np.concatenate([learned, turned], axis=1), array[None, -LANES:]])
    return np.ascontiguousarray(np.moveaxis(blocks, 1, -1))
