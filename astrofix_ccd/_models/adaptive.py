"""The adaptive model: each bad pixel's neighbours decide which Gaussian processes apply."""

from collections.abc import Iterable

import numpy as np

from .._core.windows import describe_windows
from .._threads import map_chunks, serial_blas
from . import learning, sky
from .frame import Frame
from .mixture import SIZE, SPARSE, WIDTH, Mixture
from .noise import Level, hide_spikes
from .sampling import Pool
from .stretch import NOISE, slope, stretch, unstretch

BRIGHT = 100  # a window's variance over the sky's
VIEWS = ((-1, -1), (-1, 1), (1, -1), (1, 1))  # shifts of the window about the bad pixel
WIDE = WIDTH + 2  # holds all the views


class Adaptive:
    """A mixture for structure, and one Gaussian process for plain sky."""

    def __init__(self, mixture: Mixture, plain: sky.Sky, training_size: int) -> None:
        self._mixture, self._sky, self._training_size = mixture, plain, training_size

    @property
    def training_size(self) -> int:
        """The number of windows that the mixture was learned from."""
        return self._training_size

    def _predict(self, frame: Frame, index: np.ndarray, n_threads: int) -> np.ndarray:
        """Return each pixel's fill, its sigma before calibration, and its window's contrast."""
        level = frame.level

        def on_sky(part: slice) -> np.ndarray:
            windows, doubts = frame.windows(index[part], WIDTH), frame.doubts(index[part], WIDTH)
            return self._predict_sky(windows, doubts, level)

        def elsewhere(part: slice) -> np.ndarray:
            pixels = index[rest[part]]
            windows, doubts = frame.windows(pixels, WIDE), frame.doubts(pixels, WIDE)
            return self._predict_windows(windows, level, doubts)

        result = map_chunks(on_sky, np.empty((3, len(index))), 2048, n_threads)
        rest = np.flatnonzero(np.isnan(result[0]))
        result[:, rest] = map_chunks(elsewhere, np.empty((3, len(rest))), 512, n_threads)
        if len(rest):
            result[0] = np.minimum(result[0], frame.ceiling)
        return result

    def _predict_windows(
        self, windows: np.ndarray, level: Level, doubts: np.ndarray | None = None
    ) -> np.ndarray:
        """Do the same for windows of side `WIDE` whose centres are NaN. This edits them."""
        hide_spikes(windows, level)
        inner = None if doubts is None else _view(doubts, 0, 0)
        result = self._predict_sky(_view(windows, 0, 0), inner, level)
        rest = np.isnan(result[0])
        doubts = None if doubts is None else doubts[rest]
        result[:2, rest] = self._predict_structure(windows[rest], doubts, result[2, rest], level)
        return result

    def _predict_sky(
        self, windows: np.ndarray, doubts: np.ndarray | None, level: Level
    ) -> np.ndarray:
        """Return fill, sigma and contrast. The fill is NaN where the window is not plain sky."""
        heights = level.in_sigmas(windows)
        trusted = heights if doubts is None else np.where(doubts > 100, np.nan, heights)
        result = np.full((3, len(windows)), np.nan)
        count, _, result[2] = describe_windows(trusted)
        plain = sky.is_plain(count, result[2]) & (count > 0)
        doubts = None if doubts is None else doubts[plain]
        height, variance = self._sky.predict(heights[plain], doubts)
        result[:2, plain] = level.sky + level.sigma * height, level.sigma * np.sqrt(variance)
        return result

    def _predict_structure(
        self, windows: np.ndarray, doubts: np.ndarray | None, contrast: np.ndarray, level: Level
    ) -> np.ndarray:
        """Return fill and sigma, from the mixture's views combined by inverse variance."""
        z = stretch(windows, level)
        extra = None
        if doubts is not None:
            z[doubts > 1e4] = np.nan
            extra = np.nan_to_num(doubts * NOISE / slope(z) ** 2)
        total, weight, views = np.zeros((3, len(z)))
        # More views repay their cost on bright structure, and beside other bad pixels.
        n_good = np.count_nonzero(~np.isnan(_view(z, 0, 0)), axis=1)
        hard = np.flatnonzero((contrast > BRIGHT) | ((n_good > SPARSE) & (n_good < SIZE - 4)))
        for dy, dx in ((0, 0), *VIEWS):
            rows = hard if dy else np.arange(len(z))
            if len(rows):
                mean, variance = self._mixture.predict(
                    _view(z[rows], dy, dx),
                    None if extra is None else _view(extra[rows], dy, dx),
                    SIZE // 2 - dy * WIDTH - dx,
                )
                total[rows] += mean / variance
                weight[rows] += 1 / variance
                views[rows] += 1
        # The views share their pixels, so their variances average rather than shrink.
        mean, spread = total / weight, np.sqrt(views / weight)
        # The stretch is curved, so midway between these two is nearer the expectation.
        above, below = unstretch(mean + spread, level), unstretch(mean - spread, level)
        return np.array([(above + below) / 2, (above - below) / 2])

    def __repr__(self) -> str:
        return f"<{type(self).__name__} learned from {self.training_size} windows>"


def learn(frames: Iterable[Frame]) -> tuple[Mixture, sky.Sky, int]:
    """Return the arguments of `Adaptive`, learned from frames that are seen one at a time."""
    structure, plain = Pool(3 * learning.N_WINDOWS, SIZE), Pool(3 * sky.N_WINDOWS, SIZE)
    with serial_blas(), np.errstate(all="ignore"):
        for frame in frames:
            for pool, cut in ((structure, learning.training_windows), (plain, sky.sky_windows)):
                windows = cut(frame)
                pool.add(windows[pool.choose(len(windows))])
        mixture = learning.learn_mixture(structure.rows)
        return mixture, sky.Sky(sky.learn_sky(plain.rows)), len(structure.rows)


def _view(windows: np.ndarray, dy: int, dx: int) -> np.ndarray:
    """Return the 7 x 7 part of each wide window whose centre is shifted by (dy, dx)."""
    square = windows.reshape(-1, WIDE, WIDE)[:, 1 + dy :, 1 + dx :][:, :WIDTH, :WIDTH]
    return np.ascontiguousarray(square).reshape(-1, SIZE)
