"""The windows that the mixture learns from."""

from typing import NamedTuple

import numpy as np

from .._core.windows import describe_windows
from .._image.frame import Frame
from .._image.structure import Structure
from .._stationary.covariances import smooth_matrix
from .mixture import CENTRE, INNER, SIZE, WIDTH
from .spikes import hide_spikes

N_WINDOWS = 5000  # both scores gain under 1% from more
HARM = 0.05  # a window counts for little once this share of its signal lies in missing pixels


class Examples(NamedTuple):
    """Windows of heights, with their missing pixels roughly filled."""

    heights: np.ndarray
    shares: np.ndarray  # of the frame, that each stands for
    quality: np.ndarray  # 1 for a whole window, and near 0 if its peak had to be guessed
    gaps: np.ndarray  # equal for windows at one place that miss the same pixels, and 0 if none do
    colours: np.ndarray  # of the centres

    def as_rows(self) -> np.ndarray:
        return np.column_stack(self)

    @classmethod
    def from_rows(cls, rows: np.ndarray) -> "Examples":
        return cls(np.ascontiguousarray(rows[:, :SIZE], np.float32), *rows[:, SIZE:].T)

    def without_repeated_gaps(self) -> "Examples":
        """Drop the windows that many frames lack alike, or our guesses would pass for truth."""
        _, which, counts = np.unique(self.gaps, return_inverse=True, return_counts=True)
        keep = (self.gaps == 0) | (counts[which] < 3)
        return Examples(*(part[keep] for part in self))


def draw_examples(frame: Frame, structure: Structure) -> Examples:
    count = min(N_WINDOWS, max(frame.data.size // 12, 500))  # more would only be sky
    index, shares = structure.draw(count)
    wide = frame.trusted_snr_windows(index, WIDTH + 2)  # a spike shows only among its neighbours
    hide_spikes(wide)
    missing = np.isnan(wide[:, INNER])
    usable = ~missing[:, CENTRE] & (missing.sum(axis=1) <= SIZE // 3)
    heights = _fill_quiet_places(wide[usable], missing[usable])
    missing = np.isnan(heights)
    _fill_roughly(heights, missing)
    power = (heights - np.sort(heights, axis=1)[:, [SIZE // 4]]) ** 2
    harm = (power * missing).sum(axis=1) / (power.sum(axis=1) + 1e-9)
    gaps = missing @ np.sqrt(np.arange(SIZE) + 0.3) * (index[usable] + np.pi)
    return Examples(
        heights,
        shares[usable],
        np.exp(-((harm / HARM) ** 2)) + 1e-3,
        gaps,
        frame.colour_at(index[usable]),
    )


def _fill_quiet_places(wide: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Return the inner windows, with the mean of its neighbours in each gap where they are flat."""
    heights, (rows, places) = np.ascontiguousarray(wide[:, INNER]), np.nonzero(missing)
    around = wide[
        rows[:, None], INNER[places, None] + INNER[[0, 1, 2, 7, 9, 14, 15, 16]] - INNER[8]
    ]
    count, mean, variance = describe_windows(np.ascontiguousarray(around, float))
    heights[rows, places] = np.where((count >= 5) & (variance < 3), mean, np.nan)
    return heights


def _fill_roughly(heights: np.ndarray, missing: np.ndarray) -> None:
    """Fill in place with a fixed kernel. This serves training only, never a repair."""
    precision = np.linalg.inv(100 * (smooth_matrix(WIDTH, 1.3) + 1) + np.eye(SIZE))
    counts = missing.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        places = np.nonzero(missing[rows])[1].reshape(-1, count)
        known = np.where(missing[rows], 0, heights[rows])
        base = known.sum(axis=1, keepdims=True) / (SIZE - count)
        weighted = np.take_along_axis((known - base * ~missing[rows]) @ precision, places, axis=1)
        block = precision[places[:, :, None], places[:, None, :]]
        heights[rows[:, None], places] = base - np.linalg.solve(block, weighted[..., None])[..., 0]
