"""The adaptive model: each bad pixel's neighbours decide which Gaussian processes apply."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from .._core.posterior import stretch
from .._core.windows import describe_windows
from .._image.frame import Frame, Prediction
from .._image.mosaic import BAYER
from .._image.sampling import Pool
from .._threads import map_chunks, serial_blas
from . import sky
from .examples import N_WINDOWS, Examples, draw_examples
from .learning import N_FINE, PEAK_FAVOUR, colour_mixture, learn_mixture
from .mixture import CENTRE, INNER, SIZE, WIDTH, Mixture, Solver
from .saturation import lift_clipped
from .spikes import hide_spikes

WIDE = WIDTH + 2  # holds all the views
RING = WIDE**2 // 2 + np.array([-WIDE - 1, -WIDE, -WIDE + 1, -1, 1, WIDE - 1, WIDE, WIDE + 1])
CHUNK = 8192  # windows; with fewer, too few lie on sources to share their passes over the blocks
FLAT = 2.5  # the variance of eight pixels of sky stays below this 98 times in 100
VIEWS = INNER + np.array([[-WIDE - 1], [-WIDE + 1], [WIDE - 1], [WIDE + 1]])  # shifted diagonally


class Pooling(NamedTuple):
    """How the views of a source are averaged."""

    contrast: float = 20.0  # below this, noise sets the error and more views gain nothing
    excess: float = 0.3  # nor do they where the variance is within this of plain sky's
    power: float = 0.5  # of a view's precision. More would favour the views that miss a peak.
    central: float = 2.0  # the weight of the view that sees the most on every side


VERSION_1_POOLING = Pooling(0, 0, 1, 1)  # its components were learned for this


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
        n_threads: int = 1,
    ) -> None:
        self.mixture, self.training_size, self.mosaic = mixture, training_size, mosaic
        self.stored = stored  # the content of an older format's file, to be saved again as it was
        self.solver = Solver(mixture, 0 if stored or mosaic else N_FINE, n_threads)
        self.pooling = VERSION_1_POOLING if stored else Pooling()
        self.by_colour = [Solver(colour_mixture(mixture, n)) for n in range(4 if mosaic else 0)]

    def predict(self, frame: Frame, index: np.ndarray, n_threads: int) -> Prediction:
        """Return the posterior mean and standard deviation of the pixels at ``index``."""
        level, ceiling = frame.level, frame.saturation.snr(frame.level).level

        def predict(part: slice) -> Heights:
            heights, excess = (
                frame.snr_windows(index[part], WIDE),
                frame.excess_variances(index[part], WIDE),
            )
            return self.predict_windows(
                heights,
                excess,
                ceiling,
                frame.colour_at(index[part]) if frame.mosaic == BAYER else None,
            )

        mean, sigma = map_chunks(predict, np.empty((2, len(index))), CHUNK, n_threads)
        fill = np.where(
            mean > (1 - 1e-6) * ceiling, frame.saturation.level, level.sky + level.sigma * mean
        )
        return Prediction(fill, level.sigma * sigma, 1.0)

    def predict_windows(
        self,
        heights: np.ndarray,
        excess: np.ndarray | None,
        ceiling: float = np.inf,
        colours: np.ndarray | None = None,
    ) -> Heights:
        """Predict the centres of windows of side `WIDE`. This edits them."""
        heights[:, WIDE**2 // 2] = np.nan
        hide_spikes(heights, lone_too=True)
        excess = None if excess is None else excess.astype(np.float32)
        if ceiling < np.inf:
            excess = lift_clipped(self.solver, heights, excess, ceiling)
        found = self._condition(heights, excess, ceiling, colours, np.array([CENTRE]), INNER[0])
        result, (sky_share, contrast) = found[:2].astype(float), found[2:]
        # Each view of a source is a posterior under another grouping, and their errors average.
        on_source = (sky_share < 0.5) & (contrast > self.pooling.contrast)
        if len(rows := np.flatnonzero(on_source & (np.abs(result[1] - 1) > self.pooling.excess))):
            heights, excess = heights[rows], None if excess is None else excess[rows]
            views = self._condition(
                heights[:, VIEWS].reshape(-1, SIZE),
                None if excess is None else excess[:, VIEWS].reshape(-1, SIZE),
                ceiling,
                None if colours is None else (3 - colours[rows]).repeat(len(VIEWS)),
                np.tile(np.nonzero(VIEWS == WIDE**2 // 2)[1], len(rows))[:, None],
            )
            views = views[:2].reshape(2, len(rows), -1).swapaxes(1, 2)
            means, variances = np.concatenate([result[:, None, rows], views], axis=1)
            result[:, rows] = _pool_views(means, variances, self.pooling)
            # Where no shape fits the source nearby, a ring of flat neighbours says more.
            count, mean, variance = describe_windows(np.ascontiguousarray(heights[:, RING], float))
            flat = (count == len(RING)) & (variance < FLAT) & (result[1, rows] > FLAT)
            result[0, rows[flat]], result[1, rows[flat]] = mean[flat], FLAT
        return Heights(result[0], np.sqrt(np.maximum(result[1], 1e-4)))

    def _condition(
        self,
        heights: np.ndarray,
        excess: np.ndarray | None,
        ceiling: float,
        colours: np.ndarray | None,
        targets: np.ndarray,
        corner: int = 0,
    ) -> np.ndarray:
        """Return the mean and variance of each window's target, the sky's share and contrast."""
        result = np.empty((4, len(heights)), np.float32)
        targets = np.broadcast_to(targets, (len(heights), 1))
        parts: list[tuple[Solver, Any]] = [(self.solver, slice(None))]
        if colours is not None and self.mosaic:
            parts = [(solver, colours == n) for n, solver in enumerate(self.by_colour)]
        for solver, rows in parts:
            own = None if excess is None else excess[rows]
            found = solver.condition(
                np.ascontiguousarray(heights[rows]),
                own if own is None else np.ascontiguousarray(own),
                targets[rows],
                corner,
                ceiling,
            )
            result[:, rows] = (
                found.means[:, 0],
                found.covariances[:, 0],
                found.sky_share,
                found.contrast,
            )
        return result


def _pool_views(means: np.ndarray, variances: np.ndarray, pooling: Pooling) -> np.ndarray:
    """Return the moments of the views' mixture, in which the surer ones count for more."""
    # Sureness is judged on the stretched scale, or else a lower fill would always seem surer.
    weights = (np.maximum(variances, 1e-4) * stretch(means)[1]) ** -pooling.power
    weights[0] *= pooling.central
    weights /= weights.sum(axis=0)
    mean = (weights * means).sum(axis=0)
    return np.array([mean, (weights * (variances + (means - mean) ** 2)).sum(axis=0)])


def learn(frames: Iterable[Frame], n_threads: int = 1, favour: float = PEAK_FAVOUR) -> Adaptive:
    """Learn a model from frames that are seen one at a time."""
    sources, plain = Pool(3 * N_WINDOWS, SIZE + 4), Pool(3 * sky.N_WINDOWS, SIZE)
    mosaic = False
    with serial_blas(), np.errstate(all="ignore"):
        for frame in frames:
            mosaic |= frame.mosaic == BAYER
            drawn = draw_examples(frame, frame.structure).as_rows()
            for pool, rows in ((sources, drawn), (plain, sky.sky_windows(frame))):
                pool.add(rows[pool.choose(len(rows))])
        examples = Examples.from_rows(sources.rows).without_repeated_gaps()
        mixture = learn_mixture(examples, sky.learn_sky(plain.rows), mosaic, favour, n_threads)
        return Adaptive(mixture, len(sources.rows), mosaic, n_threads=n_threads)
