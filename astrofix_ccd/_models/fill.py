"""Fill the missing pixels of one frame with either model."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from .._threads import serial_blas
from . import holes, training
from .adaptive import Adaptive, learn
from .frame import Frame
from .stationary import Stationary

Model = Stationary | Adaptive
MODEL_NAMES = ("adaptive", "stationary")

# The deeper a hole, the more it can hide that no rim pixel hints at.
GROWTH_PER_DOUBLING = 0.05


class Fill(NamedTuple):
    """The values for a frame's missing pixels."""

    values: np.ndarray
    sigma: np.ndarray | None
    model: Model | str
    notes: list[str]


def train(name: str, frames: Iterable[Frame]) -> tuple[Model, list[str]]:
    """Return the named model with its default training, and notes for the user."""
    if name == "adaptive":
        return Adaptive(*learn(frames)), []
    found = training.train(((frame, None) for frame in frames), training.Recipe())
    return Stationary(**found.parameters), found.notes


def fill(
    frame: Frame,
    index: np.ndarray,
    model: Model | str,
    want_sigma: bool,
    rng: np.random.Generator | None,
    n_threads: int,
) -> Fill:
    """Fill the pixels at ``index``. The frame must have at least one good pixel.

    The predictive distribution is always the adaptive model's. The paper's model gives a value
    but no noise scale, so its error is judged by its distance from that distribution.
    """
    notes: list[str] = []
    if model == "stationary":
        model, notes = train("stationary", [frame])
    calibrate = want_sigma or rng is not None

    with serial_blas():
        if isinstance(model, Stationary):
            values, share = model._predict(frame, index, n_threads)
            wanted = slice(None) if calibrate else np.flatnonzero(share < 1)
            mean, scatter, depth = holes.predict(frame, index[wanted], None, calibrate, n_threads)
            values[wanted] = share[wanted] * values[wanted] + (1 - share[wanted]) * mean
        else:
            given = model if isinstance(model, Adaptive) else None
            mean, scatter, depth = holes.predict(frame, index, given, calibrate, n_threads)
            values = mean

    if rng is not None:
        values = mean + scatter * rng.standard_normal(len(index))
    if not want_sigma:
        return Fill(values, None, model, notes)
    sigma = scatter * (1 + GROWTH_PER_DOUBLING * np.log2(np.maximum(depth, 1)))
    if isinstance(model, Stationary) and rng is None:
        sigma *= _widening(np.abs(values - mean) / sigma, depth)
    return Fill(values, sigma, model, notes)


def _widening(offset: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return the factor on sigma that keeps 68% within it, for fills this many sigmas off centre.

    The inside of a hole never claims to be better known than the rings round it typically are.
    """
    factor = np.maximum(np.hypot(1, offset), offset + 0.475)
    ring = np.minimum(depth, 6).astype(int)
    squares = np.bincount(ring, np.minimum(factor, 10) ** 2) / np.maximum(np.bincount(ring), 1)
    typical = np.sqrt(np.maximum.accumulate(squares))
    return np.where(ring > 1, np.maximum(factor, typical[ring]), factor)
