"""Fill at any depth. Where a window is too short, the same model works on binned good pixels."""

import numpy as np

from .._core.windows import measure_depth
from .adaptive import Adaptive, learn
from .calibration import error_factors
from .frame import Frame
from .mixture import WIDTH

NEAR, FAR = 2.0, 4.0  # depths in pixels, between which one scale hands over to the next


def predict(
    frame: Frame, index: np.ndarray, model: Adaptive | None, calibrate: bool, n_threads: int
) -> np.ndarray:
    """Return each missing pixel's fill, its sigma, and its distance from good pixels.

    Without a model, one is learned from the frame. Coarser scales always learn their own.
    """
    depth = measure_depth(frame.data, index, WIDTH // 2)
    share = np.clip((FAR - depth) / (FAR - NEAR), 0, 1)
    near, deep = share > 0, share < 1
    result = np.zeros((3, len(index)))
    if near.any():
        model = model or Adaptive(*learn([frame]))
        pixels = index[near]
        fine = model._predict(frame, pixels, n_threads)
        if calibrate:
            fine[1] *= error_factors(model, frame, pixels, fine, n_threads)
        fine[2] = depth[near]
        if not deep.any():
            return fine
        result[:, near] = fine * share[near]
    if deep.any():
        coarse = _predict_coarsely(frame, index[deep], calibrate, n_threads)
        result[:, deep] += coarse * (1 - share[deep])
    return result


def _predict_coarsely(
    frame: Frame, index: np.ndarray, calibrate: bool, n_threads: int
) -> np.ndarray:
    """Interpolate bilinearly between the four nearest bins, predicting those that are empty."""
    binned = frame.binned()
    y, x = np.divmod(index, frame.data.shape[1])
    ny, nx = binned.data.shape
    rows = y // 2, np.clip(y // 2 + 2 * (y % 2) - 1, 0, ny - 1)
    columns = x // 2, np.clip(x // 2 + 2 * (x % 2) - 1, 0, nx - 1)
    corners = [row * nx + column for row in rows for column in columns]
    bins, corner_bins = np.unique(corners, return_inverse=True)

    known = np.zeros((3, len(bins)))
    known[0], known[1] = binned.data.ravel()[bins], binned.level.sigma
    empty = np.isnan(known[0])
    if empty.any():
        known[:, empty] = predict(binned, bins[empty], None, calibrate, n_threads)
    weights = np.array([[9], [3], [3], [1]]) / 16
    fill, sigma, depth = ((weights * row[corner_bins.reshape(4, -1)]).sum(axis=0) for row in known)
    # A pixel also differs from the mean of its bin, by three quarters of its variance.
    return np.array([fill, np.hypot(sigma, 0.75**0.5 * frame.level.sigma), 2 * depth])
