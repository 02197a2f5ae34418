"""Colour mosaics: bring the four colours to one level, so that each informs the others' fills."""

from collections.abc import Iterator

import numpy as np

from .._core.windows import measure_depth
from . import holes
from .adaptive.model import Adaptive
from .adaptive.structure import Structure
from .frame import Frame

Lattice = tuple[slice, slice]
BINOMIAL = np.outer([1, 2, 1], [1, 2, 1]).ravel() / 16  # weighs the four colours equally
PRIOR_PIXELS = 10  # the number of bright pixels that "the gains are equal" is worth


def lattices(shape: tuple[int, ...], mosaic: bool = True) -> Iterator[Lattice]:
    """Yield each colour's part of a plane, or else all of it."""
    step = 2 if mosaic else 1
    for y, x in np.ndindex(min(step, shape[-2]), min(step, shape[-1])):
        yield slice(y, None, step), slice(x, None, step)


def colour_frames(
    frame: Frame, index: np.ndarray
) -> Iterator[tuple[Frame, np.ndarray, np.ndarray]]:
    """Yield each colour as a frame, with the rows of ``index`` in it and their places there."""
    y, x = np.divmod(index, frame.data.shape[1])
    for lattice in lattices(frame.data.shape):
        rows = np.flatnonzero((y % 2 == lattice[0].start) & (x % 2 == lattice[1].start))
        if len(rows):
            part = frame.part(lattice)
            yield part, rows, y[rows] // 2 * part.data.shape[1] + x[rows] // 2


class Balanced:
    """A mosaic with each colour's sky taken off, and divided by that colour's gain on sources."""

    def __init__(self, frame: Frame) -> None:
        self.skies, self.noises, self.ceilings = np.zeros(4), np.ones(4), np.full(4, np.inf)
        data, places = frame.data.copy(), {}
        for lattice in lattices(data.shape):
            colour, part = 2 * lattice[0].start + lattice[1].start, frame.part(lattice)
            self.skies[colour], self.noises[colour] = part.level
            self.ceilings[colour], places[colour] = part.ceiling, lattice
            data[lattice] -= part.level.sky
        self.gains = _measure_gains(Frame(data, mosaic=True))
        for colour, lattice in places.items():
            data[lattice] /= self.gains[colour]
        self.frame = Frame(data, frame.excess, mosaic=True)

    def estimate(
        self, index: np.ndarray, model: Adaptive | None, wanted: holes.Wanted
    ) -> holes.Estimate:
        """Estimate pixels from all colours, each on its own colour's scale."""
        found = holes.estimate(self.frame, index, model, wanted)
        colour = self.frame.colours(index)
        gain, common = self.gains[colour], self.frame.level.sigma
        value = np.minimum(self.skies[colour] + gain * found.value, self.ceilings[colour])
        # The model took all colours to be equally noisy. Swap that noise for the colour's own.
        noise_share = np.minimum(common / found.sigma, 1) ** 2
        ratio = self.noises[colour] / (gain * common)
        sigma = gain * found.sigma * np.sqrt(1 + noise_share * (ratio**2 - 1))
        return found._replace(value=value, sigma=sigma)


def _measure_gains(frame: Frame) -> np.ndarray:
    """Return the typical ratio of each colour to the mean of all four, on bright pixels."""
    index = Structure(frame).draw(8000).pixels
    heights = frame.heights(index, 3)
    mean = heights @ BINOMIAL
    bright = (mean > 5) & (np.sort(heights, axis=1)[:, 4] > 0.1 * mean)  # and not a hot pixel
    bright &= heights.max(axis=1) < 0.9 * frame.ceiling_height
    colour = frame.colours(index[bright])
    ratios = np.clip(heights[bright, 4] / mean[bright], 0, 4)
    sums, counts = np.bincount(colour, ratios, 4), np.bincount(colour, minlength=4)
    gains = np.maximum((sums + PRIOR_PIXELS) / (counts + PRIOR_PIXELS), 0.1)
    return gains / gains.mean()


def estimate(
    frame: Frame, index: np.ndarray, model: Adaptive | None, wanted: holes.Wanted
) -> holes.Estimate:
    """Estimate pixels of a mosaic. Deep in a hole, each colour is filled from its own kind."""
    together = measure_depth(frame.data, index, 2) <= holes.NEAR
    if model is not None and not model.mosaic:  # it has never seen colours side by side
        together[:] = False
    parts, alone = [], np.flatnonzero(~together)
    if together.any():
        rows = np.flatnonzero(together)
        found = Balanced(frame).estimate(index[rows], model, wanted)
        parts.append((rows, np.ones(len(rows)), found))
    for part, rows, places in colour_frames(frame, index[alone]):
        if part.has_data:
            found = holes.estimate(part, places, None if together.any() else model, wanted)
            parts.append((alone[rows], np.ones(len(rows)), found))
    found = holes.blend(len(index), parts)
    for part, rows, _ in colour_frames(frame, index):
        if not part.has_data:  # nothing tells this colour's level
            found.value[rows] = np.nan
    return found
