"""Keep hot pixels that the mask missed out of the windows."""

import numpy as np

from .._core.windows import drop_spikes
from . import parameters


def hide_spikes(snr: np.ndarray, lone_too: bool = False) -> None:
    """Hide pixels that are too sharp to be a star or a line.

    A fainter, lone one could be a star, but then it says nothing of a hole that it does not touch.
    """
    width = round(snr.shape[1] ** 0.5)
    drop_spikes(
        snr,
        width,
        parameters.SPIKE,
        parameters.LEAST_SPIKE,
        parameters.LONE_SPIKE if lone_too else np.inf,
    )
