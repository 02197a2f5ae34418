"""Give back the pixels that a cosmic-ray detector flagged though they hold no excess."""

import numpy as np

from .._threads import serial_blas
from . import holes
from .adaptive import Adaptive, learn
from .frame import Frame

INNOCENT = 2.5  # sigmas above the prediction, below which a flagged pixel may be given back
ROUNDS = 4


def confirm_hits(
    frame: Frame, index: np.ndarray, values: np.ndarray, model: Adaptive | None, n_threads: int
) -> np.ndarray:
    """Say which flagged pixels are hits. They are NaN in ``frame``, and read ``values``.

    Each pixel given back sharpens the prediction of those that remain, so this goes in rounds.
    """
    hit = np.ones(len(index), bool)
    with serial_blas():
        model = model or Adaptive(*learn([frame]))
        for _ in range(ROUNDS):
            suspects = np.flatnonzero(hit)
            fill, sigma, _ = holes.predict(frame, index[suspects], model, True, n_threads)
            innocent = suspects[values[suspects] - fill < INNOCENT * sigma]
            if not len(innocent):
                break
            hit[innocent] = False
            frame.data.flat[index[innocent]] = values[innocent]
    return hit
