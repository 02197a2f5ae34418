"""Fill the missing pixels of one frame with either model."""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from .._threads import serial_blas
from . import holes, mosaic
from .adaptive.model import Adaptive, learn
from .frame import LEVEL_SAMPLE, Frame
from .interface import Model
from .paper import training
from .paper.stationary import Stationary

MODEL_NAMES = ("adaptive", "stationary")

# The deeper a hole, the more it can hide that no rim pixel hints at.
GROWTH_PER_DOUBLING = 0.05


class Fill(NamedTuple):
    """The values for a frame's missing pixels."""

    values: np.ndarray
    sigma: np.ndarray | None
    kernels: list[Stationary]  # the paper's models that made the values
    notes: list[str]


def train(name: str, frames: Iterable[Frame]) -> tuple[Model, list[str]]:
    """Return the named model with its default training, and notes for the user."""
    if name == "adaptive":
        return learn_adaptive(frames), []
    found = training.train(((part, None) for part in _by_colour(frames)), training.Recipe())
    return Stationary(**found.parameters), found.notes


def learn_adaptive(frames: Iterable[Frame]) -> Adaptive:
    return learn(mosaic.Balanced(frame).frame if frame.mosaic else frame for frame in frames)


def _by_colour(frames: Iterable[Frame]) -> Iterator[Frame]:
    for frame in frames:
        yield from map(frame.part, mosaic.lattices(frame.data.shape)) if frame.mosaic else [frame]


def estimate(
    frame: Frame, index: np.ndarray, model: Model | str, wanted: holes.Wanted
) -> holes.Estimate:
    """Return the predictive distribution, which is always the adaptive model's."""
    given = model if isinstance(model, Adaptive) else None
    with serial_blas():
        found = (mosaic if frame.mosaic else holes).estimate(frame, index, given, wanted)
    sigma = found.sigma * _growth(found.depth)
    if wanted.sigma and frame.holds_counts:
        sigma = np.maximum(sigma, _shot_noise(frame, index, found.value))
    return found._replace(sigma=sigma)


def _growth(depth: np.ndarray) -> np.ndarray:
    return 1 + GROWTH_PER_DOUBLING * np.log2(np.maximum(depth, 1))


def _shot_noise(frame: Frame, index: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """Return Poisson's sigma. Where most pixels are 0, a sigma that covers 68% falls far short."""
    pairs = frame.windows(frame.sample(LEVEL_SAMPLE), 3)[:, 4:6].astype(float)
    pairs = pairs[pairs.sum(axis=1) <= 2 * frame.level.sky + 10 * max(frame.level.sigma, 1)]
    variance_per_count = min(1, (np.diff(pairs) ** 2).sum() / (pairs.sum() or 1))
    return np.sqrt(variance_per_count * np.fmax(rates, pairs.sum() / (pairs.size or 1)))


def fill(
    frame: Frame,
    index: np.ndarray,
    model: Model | str,
    want_sigma: bool,
    rng: np.random.Generator | None,
    n_threads: int,
    helper: Callable[[], Adaptive | None] = lambda: None,
) -> Fill:
    """Fill the pixels at ``index``, in rising order. The frame must have a good pixel.

    ``helper`` may supply the adaptive model that the paper's model leans on, which is otherwise
    learned from the frame when it is needed.
    """
    wanted = holes.Wanted(want_sigma or rng is not None, rng is not None, n_threads)
    if rng is None and (model == "stationary" or isinstance(model, Stationary)):
        return _fill_as_the_paper(frame, index, model, wanted, helper)
    found = estimate(
        frame, index, model if isinstance(model, Adaptive) else helper() or model, wanted
    )
    values = found.value if rng is None else _draw(frame, found, rng)
    if frame.holds_counts:
        values = np.maximum(values, 0)
    return Fill(values, found.sigma if want_sigma else None, [], [])


def _draw(frame: Frame, found: holes.Estimate, rng: np.random.Generator) -> np.ndarray:
    """Draw all the fills jointly. Counts come from a gamma distribution, which stays above 0."""
    if found.mixing is None:
        return found.value
    normal = found.mixing @ rng.standard_normal(found.mixing.shape[1])
    values = found.value + found.sigma / _growth(found.depth) * normal  # what it hides is no noise
    if frame.holds_counts:
        low = np.flatnonzero(found.value < 6 * found.sigma)
        mean = np.maximum(found.value[low], 1e-3 * found.sigma[low])
        shape = (mean / found.sigma[low]) ** 2
        quantiles = special.ndtr(np.clip(normal[low], -7, 7))
        values[low] = special.gammaincinv(shape, quantiles) * mean / shape
    return np.minimum(values, frame.ceiling)


def _fill_as_the_paper(
    frame: Frame,
    index: np.ndarray,
    model: Model | str,
    wanted: holes.Wanted,
    helper: Callable[[], Adaptive | None],
) -> Fill:
    """The paper's model has no noise scale, so its error is judged by the adaptive model."""
    if frame.mosaic:
        result = Fill(np.full(len(index), np.nan), np.ones(len(index)), [], [])
        for part, rows, places in mosaic.colour_frames(frame, index):
            if part.has_data:
                one = _fill_as_the_paper(part, places, model, wanted, lambda: None)
                result.values[rows] = one.values
                if result.sigma is not None and one.sigma is not None:
                    result.sigma[rows] = one.sigma
                result.kernels.extend(one.kernels)
                result.notes.extend(one.notes)
        return result if wanted.sigma else result._replace(sigma=None)

    notes: list[str] = []
    if isinstance(model, str):
        model, notes = train(model, [frame])
    assert isinstance(model, Stationary)
    with serial_blas():
        values, _, soundness = model.predict(frame, index, wanted.n_threads)
    share = np.broadcast_to(soundness, len(index))
    rows = np.flatnonzero((share < 1) | wanted.sigma)
    found = estimate(frame, index[rows], (helper() if len(rows) else None) or "adaptive", wanted)
    values[rows] = share[rows] * values[rows] + (1 - share[rows]) * found.value
    if not wanted.sigma:
        return Fill(values, None, [model], notes)
    sigma = found.sigma * _widening(np.abs(values - found.value) / found.sigma, found.depth)
    return Fill(values, sigma, [model], notes)


def _widening(offset: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Return the factor on sigma that keeps 68% within it, for fills this many sigmas off centre.

    The inside of a hole never claims to be better known than the rings round it typically are.
    """
    factor = np.maximum(np.hypot(1, offset), offset + 0.475)
    ring = np.minimum(depth, 6).astype(int)
    squares = np.bincount(ring, np.minimum(factor, 10) ** 2) / np.maximum(np.bincount(ring), 1)
    typical = np.sqrt(np.maximum.accumulate(squares))
    return np.where(ring > 1, np.maximum(factor, typical[ring]), factor)
