"""A mixture of Gaussian processes over 7 x 7 windows, and its prediction of a missing pixel."""

import numpy as np

from .._core.mixture import LANES, MixtureSolver
from .covariances import smooth_matrix
from .stretch import NOISE

WIDTH = 7
SIZE = WIDTH**2
DEGREES = 8.0  # of freedom of each Student-t component
TEMPER = 0.3  # a posterior over 48 pixels is far too sure which component is right


class Mixture:
    """Learned components, each also turned by 180 degrees, and a few parametric ones.

    ``weights``, ``means`` and ``factors`` (of the covariances, lower triangular) describe the
    learned ones. With none, the parametric ones are the whole model.
    """

    def __init__(self, weights: np.ndarray, means: np.ndarray, factors: np.ndarray) -> None:
        self.weights, self.means, self.factors = weights, means, factors
        spare = 8 + -2 * len(weights) % LANES  # fill the core's last block with weightless ones
        priors = np.resize(_parametric_factors(), (spare, SIZE, SIZE))
        self._log_weights = np.concatenate(
            [np.log(weights), np.log(weights), np.where(np.arange(spare) < 8, -1.0, -np.inf)]
        )
        roots = np.concatenate([factors, priors])
        inverses = np.linalg.inv(roots)
        centres = np.concatenate([means, np.zeros((spare, SIZE))])
        covariances = roots @ roots.transpose(0, 2, 1)
        precisions = inverses.transpose(0, 2, 1) @ inverses
        determinants = np.prod(np.diagonal(roots, axis1=1, axis2=2) ** 2, axis=1)
        self._blocks = [
            _in_lanes(np.concatenate([_turned(array[: len(weights)]), array]))
            for array in (centres, covariances, precisions, determinants)
        ]

    def predict(
        self, windows: np.ndarray, extra: np.ndarray | None, target: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of place ``target``, which must be NaN in each window."""
        solver = MixtureSolver(*self._blocks, target)  # type: ignore[call-arg]
        means, variances, distances, determinants = solver.condition(windows, extra)
        n_good = np.count_nonzero(windows == windows, axis=1)[:, None]
        distances = np.maximum(distances, 0)
        log_posterior = self._log_weights - 0.5 * (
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
    """Return the paper's covariance at several sizes, for what a frame has too little of to teach."""
    shapes = [
        smooth_matrix(WIDTH, h) + 0.1 * smooth_matrix(WIDTH, 2.5 * h) + 10
        for h in (0.9, 1.3, 1.9, 2.8)
    ]
    return np.linalg.cholesky([NOISE * (a**2 * K + np.eye(SIZE)) for K in shapes for a in (5, 40)])


def _turned(array: np.ndarray) -> np.ndarray:
    """Turn each component by 180 degrees, which reverses the order of a window's pixels."""
    return np.flip(array, axis=tuple(range(1, array.ndim)))


def _in_lanes(array: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(np.moveaxis(array.reshape(-1, LANES, *array.shape[1:]), 1, -1))
