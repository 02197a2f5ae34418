"""The adaptive model: each bad pixel's neighbours decide which Gaussian processes apply."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ..._core.posterior import stretch
from ..._threads import map_chunks, serial_blas
from ..frame import Frame
from ..interface import Prediction
from ..noise import hide_spikes
from ..sampling import Pool
from . import sky
from .examples import N_WINDOWS, Examples, draw_examples
from .learning import learn_mixture
from .mixture import CENTRE, SIZE, WIDTH, Mixture, Solver
from .saturation import lift_clipped
from .structure import Structure

WIDE = WIDTH + 2  # holds all the views
VIEWS = ((-1, -1), (-1, 1), (1, -1), (1, 1))  # shifts of the window about the bad pixel
CLEAR_SOURCE = 20.0  # below this contrast, noise sets the error and more views gain nothing


class Heights(NamedTuple):
    """The posterior of each window's centre, in sigmas above the sky."""

    mean: np.ndarray
    sigma: np.ndarray


class Adaptive:
    """A learned mixture. If ``mosaic``, it knows how the colours of a 2 x 2 pattern go together."""

    name = "adaptive"

    def __init__(
        self,
        mixture: Mixture,
        training_size: int,
        mosaic: bool = False,
        stored: dict[str, Any] | None = None,
    ) -> None:
        self.mixture, self.training_size, self.mosaic = mixture, training_size, mosaic
        self.stored = stored  # the content of an older format's file, to be saved again as it was
        self.solver = Solver(mixture)

    def predict(self, frame: Frame, index: np.ndarray, n_threads: int) -> Prediction:
        """Return the posterior mean and standard deviation of the pixels at ``index``."""
        level, ceiling = frame.level, frame.ceiling_height

        def predict(part: slice) -> Heights:
            heights, excess = frame.heights(index[part], WIDE), frame.doubts(index[part], WIDE)
            return self.predict_windows(heights, excess, ceiling)

        mean, sigma = map_chunks(predict, np.empty((2, len(index))), 2048, n_threads)
        fill = np.minimum(level.sky + level.sigma * mean, frame.ceiling)
        return Prediction(fill, level.sigma * sigma, 1.0)

    def predict_windows(
        self, heights: np.ndarray, excess: np.ndarray | None, ceiling: float = np.inf
    ) -> Heights:
        """Predict the centres of windows of side `WIDE`. This edits them."""
        heights[:, WIDE**2 // 2] = np.nan
        hide_spikes(heights)
        excess = None if excess is None else excess.astype(np.float32)
        if ceiling < np.inf:
            excess = lift_clipped(self.solver, heights, excess, ceiling)
        first = self.solver.condition(heights, excess, np.array([CENTRE]), WIDE + 1, ceiling)
        result = np.array([first.means[:, 0], first.covariances[:, 0]], float)
        # Each view of a source is a posterior under another grouping, and their errors average.
        rows = np.flatnonzero((first.sky_share < 0.5) & (first.contrast > CLEAR_SOURCE))
        if len(rows):
            heights, excess = heights[rows], None if excess is None else excess[rows]
            views = [result[:, rows]]
            for dy, dx in VIEWS:
                target, corner = CENTRE - dy * WIDTH - dx, (1 + dy) * WIDE + 1 + dx
                view = self.solver.condition(heights, excess, np.array([target]), corner, ceiling)
                views.append(np.array([view.means[:, 0], view.covariances[:, 0]]))
            result[:, rows] = _pool_views(*np.transpose(views, (1, 0, 2)))
        return Heights(result[0], np.sqrt(np.maximum(result[1], 1e-4)))


def _pool_views(means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the moments of the views' mixture, in which the surer ones count for more."""
    # Sureness is judged on the stretched scale, or else a lower fill would always seem surer.
    weights = (np.maximum(variances, 1e-4) * stretch(means)[1]) ** -0.5
    weights[0] *= 2  # the central view sees the most on every side
    weights /= weights.sum(axis=0)
    mean = (weights * means).sum(axis=0)
    return np.array([mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0)])


def learn(frames: Iterable[Frame]) -> Adaptive:
    """Learn a model from frames that are seen one at a time."""
    sources, plain = Pool(3 * N_WINDOWS, SIZE + 3), Pool(3 * sky.N_WINDOWS, SIZE)
    mosaic = False
    with serial_blas(), np.errstate(all="ignore"):
        for frame in frames:
            mosaic |= frame.mosaic
            examples = draw_examples(frame, frame.derived(Structure)).as_rows()
            for pool, rows in ((sources, examples), (plain, sky.sky_windows(frame))):
                pool.add(rows[pool.choose(len(rows))])
        examples = Examples.from_rows(sources.rows).without_repeated_gaps()
        mixture = learn_mixture(examples, sky.learn_sky(plain.rows), mosaic)
        return Adaptive(mixture, len(sources.rows), mosaic)
