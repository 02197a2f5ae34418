"""A small multilayer perceptron, and its training by Adam (Kingma & Ba 2015)."""

from functools import cache
from importlib.resources import files
from itertools import pairwise

import numpy as np
from scipy import special

from .features import JUDGED, N_FEATURES

WIDTHS = (N_FEATURES, 224, 112, 64, len(JUDGED))
VOTES = np.array([0.3] * 4 + [1] + [0.3] * 4, "f4")  # a stamp knows its centre best
N_WEIGHTS = sum((inputs + 1) * outputs for inputs, outputs in pairwise(WIDTHS))


def layers_of(weights: np.ndarray) -> list[np.ndarray]:
    """Return views of the weights as matrices, whose last row is the bias."""
    ends = np.cumsum([(inputs + 1) * outputs for inputs, outputs in pairwise(WIDTHS)])
    parts = np.split(weights, ends[:-1])
    return [part.reshape(-1, width) for part, width in zip(parts, WIDTHS[1:], strict=True)]


class Network:
    """Gives the log odds that each of a window's nine central pixels holds stray charge."""

    def __init__(self, weights: np.ndarray) -> None:
        self.weights = weights.copy()
        self.layers = layers_of(self.weights)
        self.gradient, self.momentum, self.square = np.zeros((3, N_WEIGHTS), np.float32)
        self.slopes, self.n_steps = layers_of(self.gradient), 0

    def log_odds(self, features: np.ndarray) -> np.ndarray:
        return self._activations(features)[-1]

    def _activations(self, features: np.ndarray) -> list[np.ndarray]:
        values = [features]
        for layer in self.layers:
            out = values[-1] @ layer[:-1]
            out += layer[-1]
            values.append(out if layer is self.layers[-1] else np.maximum(out, 0, out=out))
        return values

    def learn(
        self, features: np.ndarray, labels: np.ndarray, importance: np.ndarray, rate: float
    ) -> None:
        """Take one step down the weighted cross-entropy."""
        *values, odds = self._activations(features)
        error = (special.expit(odds.clip(-20, 20)) - labels) * importance / np.float32(len(odds))
        for layer, slope, value in zip(
            self.layers[::-1], self.slopes[::-1], values[::-1], strict=True
        ):
            np.matmul(value.T, error, out=slope[:-1])
            slope[-1] = error.sum(axis=0)
            if value is not features:
                error = error @ layer[:-1].T
                error *= value > 0
        self.n_steps += 1
        self.gradient += np.float32(1e-15)  # keeps idle units off the slow, subnormal floats
        self.momentum += np.float32(0.1) * (self.gradient - self.momentum)
        self.square += np.float32(0.01) * (self.gradient**2 - self.square)
        rate *= (1 - 0.99**self.n_steps) ** 0.5 / (1 - 0.9**self.n_steps)
        self.weights -= np.float32(rate) * self.momentum / (np.sqrt(self.square) + np.float32(1e-5))


@cache
def simulated_network() -> Network:
    """Return what tools/train_finder.py learned from simulations."""
    with (files(__package__) / "weights.npy").open("rb") as file:
        return Network(np.load(file).astype(np.float32))
