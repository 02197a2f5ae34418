"""Tell whether some flagged pixels mark real light, as a source's footprint or a saturated core do.

Defects fall on sky and sources alike, and a bright one has sharp edges. A flag for light lies on
smooth, bright pixels, and takes in their peaks.
"""

from collections.abc import Iterable

import numpy as np

from .frame import Frame
from .sampling import spread_indices

WIDTH, N_SAMPLES = 9, 2000
BRIGHT = 1.5  # sigmas, for a median of nine pixels, which has a third of that noise
SHARPEST = 0.8  # the largest step between a star's pixels, over its height. A hit's is near 1.
FEWEST = 5  # pixels on light, below which a flag may lie there by chance


def values_on_light(frame: Frame, flags: np.ndarray, values: Iterable[int]) -> list[int]:
    """Return the values in ``flags`` that mark light. The frame keeps its flagged pixels."""
    usual = _on_light(frame, frame.sample(N_SAMPLES))[0].mean()
    flagged, found = np.flatnonzero(flags), []
    for value in values:
        index = flagged[flags.ravel()[flagged] == value]
        index = index[spread_indices(len(index), N_SAMPLES)]
        lit, peaks = _on_light(frame, index)
        lit &= flags.ravel()[peaks.clip(0, flags.size - 1)] != 0
        count, share = np.count_nonzero(lit), lit.mean()
        if count >= FEWEST and (share > usual + 0.25 or (count >= 20 and share > 4 * usual + 0.08)):
            found.append(value)
    return found


def _on_light(frame: Frame, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Say which pixels lie on smooth light, and return the brightest pixel near each."""
    windows = frame.heights(index, WIDTH).reshape(-1, WIDTH, WIDTH)
    middle = np.sort(np.nan_to_num(windows[:, 3:6, 3:6]).reshape(-1, 9), axis=1)[:, 4]
    steps = [np.nan_to_num(np.abs(np.diff(windows, axis=n))).max(axis=(1, 2)) for n in (1, 2)]
    span = np.fmax.reduce(windows, axis=(1, 2)) - np.fmin.reduce(windows, axis=(1, 2))
    smooth = np.maximum(*steps) < np.maximum(SHARPEST * span, 7)
    dy, dx = np.divmod(np.nan_to_num(windows, nan=-np.inf).reshape(-1, WIDTH**2).argmax(1), WIDTH)
    peaks = index + (dy - WIDTH // 2) * frame.data.shape[1] + dx - WIDTH // 2
    return smooth & (middle > BRIGHT), peaks
