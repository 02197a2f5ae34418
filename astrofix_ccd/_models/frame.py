"""One plane of pixels, as every model sees it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from .._core.windows import bin_by_two, cut_heights, cut_windows
from .noise import Level, measure_level
from .sampling import spread_indices

LEVEL_SAMPLE = 10_000
Derived = TypeVar("Derived")


class Frame:
    """A 2-D, C-ordered float32 or float64 array in which NaN marks every unusable pixel.

    Pixels are addressed by flat index. ``excess``, if given, is each pixel's variance beyond what
    its value explains, in units of the sky's variance. A ``mosaic`` has a 2 x 2 pattern of colours.
    """

    def __init__(
        self, data: np.ndarray, excess: np.ndarray | None = None, mosaic: bool = False
    ) -> None:
        self.data, self.excess, self.mosaic = data, excess, mosaic
        self._derived: dict[Any, Any] = {}

    def part(self, where: tuple[slice, slice]) -> "Frame":
        """Return a section, or one colour's lattice, as a frame of its own."""
        excess = None if self.excess is None else np.ascontiguousarray(self.excess[where])
        return Frame(np.ascontiguousarray(self.data[where]), excess)

    def colours(self, index: np.ndarray) -> np.ndarray:
        """Return each pixel's place in the 2 x 2 pattern, which is 0 if there is none."""
        nx = self.data.shape[1]
        return index // nx % 2 * 2 + index % nx % 2 if self.mosaic else np.zeros(len(index), int)

    def derived(self, measure: Callable[["Frame"], Derived]) -> Derived:
        """Return ``measure(self)``, which is worked out only once."""
        if measure not in self._derived:
            self._derived[measure] = measure(self)
        return self._derived[measure]

    def heights(self, index: np.ndarray, width: int) -> np.ndarray:
        """Return windows as float32 heights above the sky, in units of its noise."""
        return cut_heights(self.data, index, width, *self.level)

    def trusted_heights(self, index: np.ndarray, width: int) -> np.ndarray:
        """Return heights to learn from, in which doubtful pixels are missing too."""
        return self._without_doubtful(self.heights(index, width), index, width)

    def windows(self, index: np.ndarray, width: int) -> np.ndarray:
        """Return a row of ``width**2`` values round each pixel."""
        return cut_windows(self.data, index, width)

    def excess_variances(self, index: np.ndarray, width: int) -> np.ndarray | None:
        """Return the excess variance in the same windows, or None if there is none."""
        if self.excess is None:
            return None
        excess = np.fmax(cut_windows(self.excess, index, width), 0)
        return excess if excess.any() else None

    def trusted_windows(self, index: np.ndarray, width: int) -> np.ndarray:
        """Return windows to learn from, in which doubtful pixels are missing too."""
        return self._without_doubtful(self.windows(index, width), index, width)

    def _without_doubtful(self, windows: np.ndarray, index: np.ndarray, width: int) -> np.ndarray:
        excess = self.excess_variances(index, width)
        if excess is not None:
            windows[excess > 0] = np.nan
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
        if self.excess is not None:
            trusted = bin_by_two(np.where(self.excess > 0, np.nan, self.data))
            if not np.isnan(trusted).all():
                return Frame(trusted)
        return Frame(bin_by_two(self.data))

    @cached_property
    def level(self) -> Level:
        """The sky and its noise."""
        index = self.sample(min(max(self.data.size // 16, 4096), LEVEL_SAMPLE))
        windows = self.trusted_windows(index, 5)
        if np.isnan(windows[:, 12]).all():
            windows = self.windows(index, 5)
        return measure_level(windows)

    @cached_property
    def has_data(self) -> bool:
        return len(self.sample(256)) > 0

    @cached_property
    def holds_counts(self) -> bool:
        """Whether the pixels are whole numbers near zero, and none is below it."""
        if self.level.sky > 6 * self.level.sigma:
            return False
        values = self.data.ravel()[self.sample(LEVEL_SAMPLE)]
        return bool((values == np.rint(values)).all() and np.fmin.reduce(self.data, None) >= 0)

    @cached_property
    def ceiling(self) -> float:
        """The value at which the detector clips, if pixels pile up there, or else infinity."""
        sky, sigma = self.level
        peaks = np.fmax.reduce(self.data, axis=1)
        top = float(np.fmax.reduce(peaks))
        # In a noise-free model, equal pixels come from symmetry instead.
        if not 100 < (top - sky) / sigma < 5e4:
            return np.inf
        rows = np.flatnonzero(peaks > sky + 0.4 * (top - sky))
        shares = (self.data[rows[spread_indices(len(rows), 256)]] - sky) / (top - sky)
        exact, high, bright = (np.count_nonzero(shares >= cut) for cut in (1 - 1e-6, 0.85, 0.4))
        # A flat field blurs the ceiling, but on unclipped stars few pixels lie near the top.
        return top if exact > 4 or high > max(8, 0.4 * (bright - high)) else np.inf

    @property
    def ceiling_height(self) -> float:
        return (self.ceiling - self.level.sky) / self.level.sigma
