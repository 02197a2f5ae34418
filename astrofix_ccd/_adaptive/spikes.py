"""Keep hot pixels that the mask missed out of the windows."""

import numpy as np

from .._core.windows import drop_spikes

SPIKE = 12.0  # how far a pixel must stand above its neighbours, in units of their range
LEAST_SPIKE, LONE_SPIKE = 12.0, 3.5  # sigmas


def hide_spikes(snr: np.ndarray, lone_too: bool = False) -> None:
    """Hide pixels that are too sharp to be a star or a line.

    A fainter, lone one could be a star, but then it says nothing of a hole that it does not touch.
    """
    width = round(snr.shape[1] ** 0.5)
    drop_spikes(snr, width, SPIKE, LEAST_SPIKE, LONE_SPIKE if lone_too else np.inf)
