"""A clipped pixel is no measurement: it says only that the light there reached the ceiling."""

import numpy as np
from scipy import special

from .._core.posterior import MAX_TARGETS
from .mixture import INNER, Solver

CLIPPED = 0.98  # of the ceiling. A flat field or a bias leaves clipped pixels this uneven.
MOST_CLIPPED = 6  # with more, a window lies in a flat top, which the mixture has learned


def lift_clipped(
    solver: Solver, heights: np.ndarray, excess: np.ndarray | None, ceiling: float
) -> np.ndarray | None:
    """Give each clipped pixel of 9 x 9 windows its posterior, given that it passed the ceiling.

    The mean goes into ``heights``, and the variance into the excess that is returned.
    """
    clipped = heights[:, INNER] >= CLIPPED * ceiling
    counts = clipped.sum(axis=1)
    rows = np.flatnonzero((counts > 0) & (counts <= MOST_CLIPPED))
    if not len(rows):
        return excess
    places = np.argsort(~clipped[rows], axis=1, kind="stable")[:, :MAX_TARGETS]
    real = np.arange(MAX_TARGETS) < counts[rows, None]
    found = solver.condition(
        heights[rows], None if excess is None else excess[rows], np.where(real, places, -1), 10
    )
    variances = found.covariances[:, np.cumsum(np.arange(1, MAX_TARGETS + 1)) - 1][real]
    mean, sigma = found.means[real], np.sqrt(np.maximum(variances, 1e-4))
    at = rows[np.nonzero(real)[0]], INNER[places[real]]
    bound = np.clip((heights[at] - mean) / sigma, -30, 30)
    hazard = np.sqrt(2 / np.pi) / special.erfcx(np.maximum(bound, -8) / 2**0.5)
    heights[at] = np.maximum(mean + sigma * hazard, heights[at])
    excess = np.zeros_like(heights) if excess is None else excess
    excess[at] += sigma**2 * np.clip(1 + hazard * (bound - hazard), 0, 1)
    return excess
