"""Give back the pixels that a cosmic-ray detector flagged though they hold no excess."""

import numpy as np

from .._threads import serial_blas
from . import holes
from .adaptive import Adaptive, learn
from .frame import Frame

INNOCENT = 2.5  # sigmas from the prediction, within which a flagged pixel may be given back
SHARP = 0.05  # the largest relative error of a prediction that may clear a pixel
ROUNDS = 4


def confirm_hits(
    frame: Frame, index: np.ndarray, values: np.ndarray, model: Adaptive | None, n_threads: int
) -> np.ndarray:
    """Say which flagged pixels are hits. They are NaN in ``frame``, and read ``values``.

    Each pixel given back sharpens the prediction of those that remain, so this goes in rounds.
    """
    hit, suspects = np.ones(len(index), bool), np.arange(len(index))
    sky, noise = frame.level
    rows = frame.data.shape[1] * np.arange(-2, 3)
    with serial_blas():
        model = model or Adaptive(*learn([frame]))
        for _ in range(ROUNDS):
            if not len(suspects):
                break
            fill, sigma, _ = holes.predict(frame, index[suspects], model, True, n_threads)
            # Beside a hit that the detector missed, the prediction is too vague to clear a pixel.
            sharp = sigma < 2 * noise + SHARP * (fill - sky)
            innocent = suspects[sharp & (np.abs(values[suspects] - fill) < INNOCENT * sigma)]
            hit[innocent] = False
            frame.data.flat[index[innocent]] = values[innocent]
            nearby = index[innocent, None, None] + rows[:, None] + np.arange(-2, 3)
            suspects = np.flatnonzero(hit & np.isin(index, nearby))
    return hit
