"""Find stars that are as sharp as a hit, by their all having one width.

No single window tells a star of FWHM 1.5 from charge that has diffused. But hits come in every
width and length, and a frame's stars share one: the stellar locus.
"""

import numpy as np
from scipy import special

from .features import DISTANCE, JUDGED, NEAR, SIZE, cut_stamps
from .scaled import ScaledFrame

CLEAR = 15  # sigmas of a peak whose width can be measured
SHARPEST = 0.36  # pixels of sigma. No optics do better than the pixel's own 0.29 by much.
SPREAD = 0.13  # of a star's width about the locus, in e-folds
MISFIT = 0.08  # of the peak, by which a star may differ from a product of its two profiles
FEWEST = 5  # peaks that make a locus


def find_locus(scaled: ScaledFrame, outliers: np.ndarray, alone_will_do: bool) -> np.ndarray:
    """Return the peaks among the outliers that have the commonest width, if that stands out."""
    stamps = cut_stamps(scaled, outliers).heights
    tops = stamps[:, SIZE // 2]
    rows = (tops > CLEAR) & (tops >= stamps[:, JUDGED].max(axis=1))
    background = (
        np.nanmedian(stamps[rows][:, DISTANCE >= 3], axis=1, keepdims=True) if rows.any() else 0
    )
    stamps = (stamps[rows][:, NEAR] - background).reshape(-1, 5, 5)
    along_x, along_y, total = stamps.sum(axis=1), stamps.sum(axis=2), stamps.sum(axis=(1, 2))
    product = along_y[:, :, None] * along_x[:, None] / total[:, None, None]
    widths = np.log([_width(along_x), _width(along_y)]).T
    fits = np.abs(stamps - product).max(axis=(1, 2)) < MISFIT * tops[rows] + 3
    wide = widths.min(axis=1) > np.log(SHARPEST)
    fits &= wide & (np.ptp(widths, axis=1) < 0.7)
    peaks, widths = outliers[rows][fits], widths[fits]
    if not len(peaks):
        return peaks
    apart = np.abs(widths[:300, None] - widths).max(axis=2)
    apart = apart[np.exp(-((apart / SPREAD) ** 2)).sum(axis=1).argmax()]
    inside, around = np.count_nonzero(apart < SPREAD), np.count_nonzero(apart < 3 * SPREAD)
    stands_out = inside > max(around / 2, wide.sum() / 5) and (inside >= FEWEST or alone_will_do)
    return peaks[(apart < 1.5 * SPREAD) & stands_out]


def _width(profiles: np.ndarray) -> np.ndarray:
    """Return the sigma of the Gaussian that puts as much to each side of the middle pixel."""
    below = np.cumsum(profiles, axis=1)[:, 1:3] / profiles.sum(axis=1, keepdims=True)
    return 1 / np.diff(special.ndtri(below.clip(1e-4, 1 - 1e-4)), axis=1)[:, 0]
