"""What the network sees of a pixel: the 9 x 9 window round it, above its own background."""

from typing import NamedTuple

import numpy as np

from .scaled import ScaledFrame

WIDTH = 9
SIZE = WIDTH**2
DY, DX = np.mgrid[:WIDTH, :WIDTH].reshape(2, SIZE) - WIDTH // 2
DISTANCE = np.maximum(np.abs(DY), np.abs(DX))
JUDGED = np.flatnonzero(DISTANCE <= 1)  # the network gives its odds for each of these pixels
NEAR, INSIDE, RIM = (np.flatnonzero(d) for d in (DISTANCE <= 2, DISTANCE <= 3, DISTANCE == 4))
VOTES = np.where(DISTANCE[JUDGED], 0.3, 1).astype(np.float32)  # a window knows its centre best
N_FEATURES = SIZE + len(INSIDE) + len(NEAR) + 2
_PARTS = np.split(np.arange(N_FEATURES), np.cumsum([SIZE, len(INSIDE), len(NEAR), 1]))
UPSIDE_DOWN = np.concatenate([part[::-1] for part in _PARTS])  # the features of a turned window
_AROUND = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
BESIDE = np.ravel_multi_index(
    (DY[:, None] + 4 + _AROUND[:, 0], DX[:, None] + 4 + _AROUND[:, 1]), (WIDTH, WIDTH), "clip"
)


class Stamps(NamedTuple):
    """Windows in units of the noise at their background, which has been taken off."""

    heights: np.ndarray
    unit: np.ndarray  # that noise, in the frame's heights


def cut_stamps(scaled: ScaledFrame, index: np.ndarray) -> Stamps:
    windows = scaled.windows(index, WIDTH)
    rim = np.sort(windows[:, RIM], axis=1)  # NaN sorts last
    quartile = np.count_nonzero(rim == rim, axis=1) // 4
    background = np.nan_to_num(rim[np.arange(len(rim)), quartile])
    unit = scaled.sky_noise(index) * scaled.growth(background)
    windows -= background[:, None]
    windows /= unit[:, None]
    return Stamps(windows, unit)


def make_features(heights: np.ndarray, mosaic: bool | np.ndarray) -> np.ndarray:
    """Return each window on a log scale and a linear one, and which of its pixels are missing."""
    features = np.empty((len(heights), N_FEATURES), np.float32)
    missing = np.isnan(heights)
    heights = _fill_from_beside(heights, missing)
    top = np.maximum(heights[:, JUDGED].max(axis=1, keepdims=True), 3)
    logs, log_top = _arcsinh(heights / 3), _arcsinh(top / 3)
    features[:, :SIZE] = np.clip(logs - logs[:, INSIDE].mean(axis=1, keepdims=True), -8, 8)
    features[:, SIZE : SIZE + len(INSIDE)] = 3 * np.clip(heights[:, INSIDE] / top, -0.5, 2)
    features[:, -2 - len(NEAR) : -2] = missing[:, NEAR]
    features[:, -2], features[:, -1] = mosaic, np.minimum(log_top[:, 0], 9) - 2
    return features


def _arcsinh(values: np.ndarray) -> np.ndarray:
    """NumPy's own is several times slower on most processors."""
    sizes = np.abs(values)
    return np.copysign(np.log(sizes + np.sqrt(sizes * sizes + 1)), values)


def _fill_from_beside(heights: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """Give each missing pixel the mean of those beside it, working inwards."""
    heights, (rows, places) = heights.copy(), np.nonzero(missing)
    for _ in range(4):
        beside = heights[rows[:, None], BESIDE[places]]
        count = np.count_nonzero(beside == beside, axis=1)
        heights[rows, places] = np.where(count, np.nansum(beside, axis=1), np.nan) / count.clip(1)
        rows, places = rows[count == 0], places[count == 0]
    heights[rows, places] = 0
    return heights


def nine_around(index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the nine pixels round each, with -1 beyond the frame."""
    y, x = index // shape[1] + DY[JUDGED, None], index % shape[1] + DX[JUDGED, None]
    return np.where((y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1]), y * shape[1] + x, -1)
