"""A frame in units of its own noise, so that nothing depends on its unit or its sky level."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._core.windows import cut_heights
from ..._threads import stop_if_asked
from ..frame import Frame
from ..mosaic import Balanced
from ..noise_law import measure_law

TILE = 32  # pixels over which the noise counts as constant, apart from shot noise
MOST_SHOT = 0.25  # sharp stars pass for noise when its growth with height is measured
STANDS_OUT = 3.5  # sigmas from the local median, within which no pixel is looked at
PADDING_RUN = 16  # this many equal pixels along the border are no measurement


class Outliers(NamedTuple):
    """The flat indices of pixels that stand above, and below, the median round them."""

    high: np.ndarray
    low: np.ndarray


class ScaledFrame:
    """Heights above the sky as float32, with a mosaic's colours balanced and padding missing."""

    def __init__(
        self, frame: Frame, stated: np.ndarray | None = None, saturation: float = np.inf
    ) -> None:
        """``stated`` holds the standard deviations that came with the frame."""
        padding = None if frame.holds_counts else _padding(frame.data)
        if padding is not None and not (padding | np.isnan(frame.data)).all():
            frame = Frame(np.where(padding, np.nan, frame.data), mosaic=frame.mosaic)
        self.stated, self.saturated = stated, None
        if (
            top := min(frame.ceiling, saturation)
        ) < np.inf and top > frame.level.sky + 20 * frame.level.sigma:
            self.saturated = frame.data >= top - 0.1 * (top - frame.level.sky)
        if frame.mosaic:
            frame = Balanced(frame).frame
        self.mosaic, self.shape, self.level = frame.mosaic, frame.data.shape, frame.level
        if frame.holds_counts:  # a single count must not stand out of a sky of zeros
            self.level = self.level._replace(sigma=max(self.level.sigma, 1))
        self.heights = np.empty(self.shape, np.float32)
        for rows in self.bands():
            self.heights[rows] = np.clip(self.level.in_sigmas(frame.data[rows]), -1e8, 1e8)
        self.shot = np.float32(min(measure_law(frame).shot, MOST_SHOT))
        self.tiles = np.maximum(self._measure_tiles(), 1 if frame.holds_counts else 0.5)
        if stated is not None:
            middles = stated[np.ix_(*(_tile_middles(side) for side in self.shape))]
            middles = np.nan_to_num(middles / self.level.sigma, nan=0, posinf=0)
            self.tiles = np.maximum(self.tiles, ndimage.minimum_filter(middles, 3), dtype="f4")

    def bands(self) -> Iterator[slice]:
        """Yield rows in groups of whole tiles, few enough to stay in the processor's cache."""
        step = TILE * max(1, 2**16 // (TILE * self.shape[1]))
        for start in range(0, self.shape[0], step):
            stop_if_asked()
            yield slice(start, min(start + step, self.shape[0]))

    def windows(self, index: np.ndarray, width: int) -> np.ndarray:
        return cut_heights(self.heights, index, width, 0, 1)

    def sky_noise(self, index: np.ndarray) -> np.ndarray:
        """Return the noise that these pixels would have at the level of the sky."""
        y, x = np.divmod(index, self.shape[1])
        return self.tiles[y // TILE, x // TILE]

    def growth(self, heights: np.ndarray) -> np.ndarray:
        """Return the factor by which shot noise adds to that at these heights."""
        return np.sqrt(1 + self.shot * np.fmax(heights, 0))

    def residuals(self) -> Iterator[tuple[slice, np.ndarray, np.ndarray]]:
        """Yield each band's rows, its excess over the median of 5 x 5, and its noise."""
        for rows in self.bands():
            smooth = median_of_five(median_of_five(self.band_with_margin(rows, 2), 1), 0)
            noise = self.tiles[np.arange(rows.start, rows.stop) // TILE].repeat(TILE, axis=1)
            yield rows, self.heights[rows] - smooth, noise[:, : self.shape[1]] * self.growth(smooth)

    def band_with_margin(self, rows: slice, margin: int) -> np.ndarray:
        """Return some rows with a margin all round, which beyond the frame is its mirror image."""
        top, bottom = max(rows.start - margin, 0), min(rows.stop + margin, self.shape[0])
        lacking = margin - (rows.start - top), margin - (bottom - rows.stop)
        return np.pad(self.heights[top:bottom], (lacking, (margin, margin)), "reflect")

    def outliers(self) -> Outliers:
        high, low = [], []
        for rows, excess, noise in self.residuals():
            index = np.flatnonzero(np.abs(excess) > STANDS_OUT * noise)
            above = excess.ravel()[index] > 0
            high.append(index[above] + rows.start * self.shape[1])
            low.append(index[~above] + rows.start * self.shape[1])
        return Outliers(np.concatenate(high), np.concatenate(low))

    def _measure_tiles(self) -> np.ndarray:
        """Measure each tile's noise from steps between pixels, along its smoother axis."""
        if min(self.shape) < TILE:
            return np.ones([-(-side // TILE) for side in self.shape], np.float32)
        tiles = []
        steps = np.arange(0, TILE - 1, 2)
        columns = (_tile_starts(self.shape[1])[:, None] + steps).ravel()
        for top in _tile_starts(self.shape[0]):
            upper, lower = self.heights[top + steps], self.heights[top + steps + 1]
            here = upper[:, columns]
            others = np.array([upper[:, columns + 1], lower[:, columns]])
            sizes = np.abs(others - here) / self.growth(np.minimum(others, here))
            sizes = sizes.reshape(2, len(steps), -1, len(steps)).swapaxes(1, 2)
            sizes = np.nan_to_num(sizes.reshape(2, -1, len(steps) ** 2), nan=1.13)
            # A clipped mean, unlike a median, works on values that come in coarse steps.
            usual = np.maximum(np.sort(sizes)[..., [len(steps) ** 2 // 2]], 0.5)
            tiles.append(np.minimum(sizes, 3 * usual).mean(axis=2).min(axis=0) / 1.06)
        smooth = ndimage.median_filter(np.array(tiles, np.float32), 3, mode="nearest")
        return np.maximum(smooth, np.float32(0.8) * np.array(tiles, np.float32))


def _tile_starts(side: int) -> np.ndarray:
    return np.minimum(np.arange(0, side, TILE), side - TILE)


def _tile_middles(side: int) -> np.ndarray:
    return np.minimum(np.arange(0, side, TILE) + TILE // 2, side - 1)


def median_of_five(values: np.ndarray, axis: int) -> np.ndarray:
    """Return the running median along an axis, which loses two pixels at each end.

    Beside a NaN the result is one of the other values, though not always the middle one.
    """
    values = values if axis == 0 else values.T
    low, high = np.fmin(values[:-1], values[1:]), np.fmax(values[:-1], values[1:])
    second, third = np.fmax(low[:-3], low[3:]), np.fmin(high[:-3], high[3:])
    lesser, greater = np.fmin(second, third), np.fmax(second, third, out=second)
    median = np.fmax(lesser, np.fmin(greater, values[2:-2], out=greater), out=lesser)
    return median if axis == 0 else median.T


def _padding(data: np.ndarray) -> np.ndarray | None:
    """Return the regions of one constant value that line the frame's border, if there are any."""
    padding = None
    for edge in (np.s_[0, :], np.s_[-1, :], np.s_[:, 0], np.s_[:, -1]):
        line = data[edge]
        starts = np.append(0, np.flatnonzero(line[1:] != line[:-1]) + 1)
        lengths = np.diff(starts, append=len(line))
        start = starts[lengths.argmax()]
        if lengths.max() >= PADDING_RUN and (padding is None or not padding[edge][start]):
            labels = ndimage.label(data == line[start])[0]
            region = labels == labels[edge][start]
            padding = region if padding is None else padding | region
    return padding
