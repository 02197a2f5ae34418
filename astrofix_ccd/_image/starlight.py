"""Tell whether some flagged pixels mark real light, as a source's footprint or a saturated core do.

Defects fall on sky and sources alike, and a bright one has sharp edges. A flag for light lies on
smooth, bright pixels, and takes in their peaks.
"""

from collections.abc import Iterable

import numpy as np

from .frame import Frame
from .sampling import spread_indices
from .statistics import row_median
from .windows import around, is_smooth, rings

WIDTH, N_SAMPLES = 9, 2000
BRIGHT = 1.5  # sigmas, for a median of nine pixels, which has a third of that noise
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
    windows = frame.snr_windows(index, WIDTH)
    middle = row_median(np.nan_to_num(windows[:, rings(WIDTH, 0, 1)]))
    brightest = np.nan_to_num(windows, nan=-np.inf).argmax(axis=1)
    peaks = around(index, frame.data.shape, WIDTH)[np.arange(len(index)), brightest]
    return is_smooth(windows) & (middle > BRIGHT), peaks
