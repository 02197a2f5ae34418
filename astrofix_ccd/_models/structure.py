"""Draw pixels from a frame, favouring structure, which is rare and hard to predict."""

import numpy as np
from scipy import ndimage

from .._core.windows import block_extremes
from .frame import Frame
from .sampling import even_fractions
from .stretch import NOISE, stretch

FAVOUR = 1.1  # a pixel's odds of being drawn rise as the variance round it, to this power


def choose_pixels(frame: Frame, count: int) -> np.ndarray:
    """Return about ``count`` flat indices, none twice."""
    ny, nx = frame.data.shape
    side = 2 if frame.data.size <= 2**20 else 4  # pixels share their odds in blocks of this side
    area = side**2
    odds = _block_odds(frame, side)
    n_columns, odds = odds.shape[1], odds.ravel()
    _scale_to(odds, count / area)
    # Draw blocks first, so that only a small part of a big frame is ever listed.
    blocks = np.flatnonzero(even_fractions(len(odds)) < odds * area)
    within = np.maximum(odds[blocks], 1 / area)[:, None]
    steps = np.arange(area) * (area - 5) / area  # an odd stride visits every place in a block
    block, place = np.nonzero((even_fractions(len(blocks))[:, None] + steps) % 1 < within)
    y, x = np.multiply(np.divmod(blocks[block], n_columns), side) + np.divmod(place, side)
    return (y * nx + x)[(y < ny) & (x < nx)]


def _block_odds(frame: Frame, side: int) -> np.ndarray:
    low, high = block_extremes(frame.data, side)
    if side == 2:
        low, high = ndimage.minimum_filter(low, 3), ndimage.maximum_filter(high, 3)
    odds = np.empty(low.shape)
    for rows in np.array_split(np.arange(len(low)), 1 + low.size // 2**14):  # to bound memory
        top, bottom = (stretch(edge[rows].astype(float), frame.level) for edge in (high, low))
        variance = (np.minimum(top - bottom, 1e3) / 4) ** 2  # a range is about four sigma
        odds[rows] = np.where(top < bottom, 0, (variance + 0.1 * NOISE) ** FAVOUR)
    return odds


def _scale_to(odds: np.ndarray, total: float) -> None:
    """Scale in place to this sum, in which nothing counts for more than a certainty."""
    odds *= total / (odds.sum() or 1)
    for _ in range(11):
        certain = odds >= 1
        rest = odds.sum(where=~certain)
        factor = (total - np.count_nonzero(certain)) / rest if rest else 1.0
        odds *= factor
        if factor < 1.02:
            break
