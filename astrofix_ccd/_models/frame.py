"""One plane of pixels, as every model sees it."""

from functools import cached_property

import numpy as np

from .._core.windows import bin_by_two, cut_windows
from .noise import Level, measure_level
from .sampling import spread_indices

LEVEL_SAMPLE = 10_000


class Frame:
    """A 2-D, C-ordered float32 or float64 array in which NaN marks every unusable pixel.

    Pixels are addressed by flat index. ``doubt``, if given, is each pixel's variance beyond what
    its value explains, in units of the sky's variance.
    """

    def __init__(self, data: np.ndarray, doubt: np.ndarray | None = None) -> None:
        self.data, self.doubt = data, doubt

    def windows(self, index: np.ndarray, width: int) -> np.ndarray:
        """Return a row of ``width**2`` values round each pixel."""
        return cut_windows(self.data, index, width)

    def doubts(self, index: np.ndarray, width: int) -> np.ndarray | None:
        """Return the doubt in the same windows, or None if there is none."""
        if self.doubt is None:
            return None
        doubts = np.fmax(cut_windows(self.doubt, index, width), 0)
        return doubts if doubts.any() else None

    def trusted_windows(self, index: np.ndarray, width: int) -> np.ndarray:
        """Return windows to learn from, in which doubtful pixels are missing too."""
        windows, doubts = self.windows(index, width), self.doubts(index, width)
        if doubts is not None:
            windows[doubts > 0] = np.nan
        return windows

    def sample(self, count: int) -> np.ndarray:
        """Return up to ``count`` good pixels, spread over the frame."""
        index = spread_indices(self.data.size, count)
        index = index[~np.isnan(self.data.ravel()[index])]
        if len(index) < count // 20 and self.data.size > count:
            index = np.flatnonzero(~np.isnan(self.data))
            index = index[spread_indices(len(index), count)]
        return index

    def binned(self) -> "Frame":
        """Return the frame at half the resolution, made from trusted pixels only."""
        if self.doubt is not None:
            trusted = bin_by_two(np.where(self.doubt > 0, np.nan, self.data))
            if not np.isnan(trusted).all():
                return Frame(trusted)
        return Frame(bin_by_two(self.data))

    @cached_property
    def level(self) -> Level:
        """The sky and its noise."""
        index = self.sample(LEVEL_SAMPLE)
        windows = self.trusted_windows(index, 5)
        if np.isnan(windows[:, 12]).all():
            windows = self.windows(index, 5)
        return measure_level(windows)

    @cached_property
    def ceiling(self) -> float:
        """The value at which the detector clips, if several pixels show it, or else infinity."""
        peaks = np.fmax.reduce(self.data, axis=1)
        top = np.fmax.reduce(peaks)
        count = sum(np.count_nonzero(self.data[y] == top) for y in np.flatnonzero(peaks == top)[:9])
        # In a noise-free model, equal pixels come from symmetry instead.
        real = 100 < (float(top) - self.level.sky) / self.level.sigma < 5e4
        return float(top) if count > 4 and real else np.inf
