"""Learn the mixture from a frame's windows.

A faint star is a bright one scaled down, plus noise. So every window is copied at a range of
brightnesses, and teaches its shape to every rung of the ladder that its copies reach.
"""

from typing import NamedTuple

import numpy as np

from .._core.copies import measure_contrasts, measure_moments
from .._core.posterior import LANES
from .._image.noise import measure_shot
from .._image.parameters import USUAL_SHOT
from .._stationary.covariances import offsets, ornstein_uhlenbeck, smooth_matrix, window_matrix
from .._threads import map_threads, run_together, stop_if_asked
from .examples import Examples
from .mixture import SIZE, TRIANGLE, WIDTH, Mixture
from .shapes import Groups, group_shapes

N_FINE, N_BROAD = 32, 4  # groups of shapes: fine ones are sharp, and broad ones are safe
BROAD_SHARE = 0.1  # the prior weight of a broad group, beside the fine ones of the same windows
PARAMETRIC_SHARE = 1e-3  # and of the paper's covariances, which serve where nothing else fits
LOWEST, STEP = 10.0, 2.0  # the first rung's contrast, and the ratio from rung to rung
MIN_RUNGS, MAX_RUNGS = 6, 14
FAINT = np.array([0.25, 0.42, 0.68])  # contrasts below the ladder, over the first rung's
COUNT_SLOPE = 1.6  # the power law by which sources grow more common as they fade
# Where neighbours barely tell a bright star from a faint one, the counts alone would dim it. So the
# second and third rungs each gain this much weight, at under 0.5% of the flux under random masks.
PEAK_FAVOUR = 3.6
# The rest were chosen on the pixel and photometry scores together, which change slowly with each.
PRIOR_WINDOWS, PRIOR_NOISE_WINDOWS = 5.0, 15.0  # what the prior on shape, and on noise, is worth
SHAPE_VARIANCE, FLUX_VARIANCE = 0.02, 0.1  # that prior's variances, as shares of the squared signal
FEWEST_FINE, FEWEST_BROAD = 15.0, 3.0  # the effective number of windows that makes a component
BRIGHTEST_COPY = 4.0  # so that a star brighter than any that was seen whole still has a shape
COLOUR_VARIANCE = 0.01  # the variance of a source's colour, as a share of its squared signal
DIAGONAL = np.flatnonzero(TRIANGLE[0] == TRIANGLE[1])
SMOOTH = smooth_matrix(WIDTH, 1.2)[TRIANGLE].astype(np.float32)


class Copies(NamedTuple):
    """Windows at several brightnesses."""

    source: np.ndarray  # the example that each was made from
    gain: np.ndarray  # what its heights were multiplied by
    rung: np.ndarray
    sky_variance: float
    shot: float  # g in variance = sky_variance + g x


class Components(NamedTuple):
    """Arrays by rung and by group, as `Mixture` describes them."""

    weights: np.ndarray
    means: np.ndarray
    covariances: np.ndarray


def learn_mixture(
    examples: Examples, sky_covariance: np.ndarray, mosaic: bool, favour: float, n_threads: int
) -> Mixture:
    """Return the mixture. A ``mosaic`` leaves each colour's level partly free."""
    shares = examples.shares / (examples.shares.sum() or 1)
    examples = examples._replace(shares=shares)
    sky_variance = np.trace(sky_covariance) / SIZE
    copies, groupings = run_together(
        lambda: _copy_at_all_brightnesses(examples, sky_variance),
        lambda: _group(examples, sky_variance, mosaic),
        n_threads,
    )
    n_rungs = max(int(copies.rung.max(initial=0)) + 1, MIN_RUNGS)
    contrasts = LOWEST * STEP ** np.arange(n_rungs)

    fine, broad = map_threads(
        lambda pair: _fit(copies, examples, pair[0], (n_rungs, pair[1]), sky_covariance),
        list(zip(groupings, (N_FINE, N_BROAD), strict=True)),
        n_threads,
    )
    on_rung = np.maximum(broad.weights.sum(axis=1), 1e-4 * (contrasts / LOWEST) ** -1.0)
    parts = (
        fine,
        broad._replace(weights=BROAD_SHARE * broad.weights),
        parametric_components(contrasts, PARAMETRIC_SHARE * on_rung),
    )
    weights, means, covariances = (np.concatenate(p, axis=1) for p in zip(*parts, strict=True))
    variances = np.broadcast_to(contrasts[:, None] ** 2 / SIZE, weights.shape)
    if mosaic:
        y, x = np.divmod(np.array(TRIANGLE), WIDTH)
        same_colour = ((y[0] - y[1]) % 2 == 0) & ((x[0] - x[1]) % 2 == 0)
        covariances += (COLOUR_VARIANCE * variances[..., None] * same_colour).astype(np.float32)

    # The faintest sources borrow the first rung's shapes, and continue its counts.
    present = fine.weights[0] > 0
    shapes = fine.means[0, present] / np.linalg.norm(fine.means[0, present], axis=1, keepdims=True)
    faint = np.outer(fine.weights[0, present], FAINT**-COUNT_SLOPE * 0.5 / np.log(STEP))
    native = copies.source[(copies.gain == 1) & (copies.rung >= 0)]
    below = max(1 - shares[native].sum(), 1e-3)
    faint *= min(1, 0.5 * below / (faint.sum() or 1))
    by_rung = favour ** np.minimum(np.arange(n_rungs), 2)
    return Mixture(
        thresholds=np.append(0.6 * LOWEST, contrasts[1:] / STEP**0.5),
        weights=weights * by_rung[:, None] / 2,  # half goes to the turned form
        means=means,
        covariances=covariances,
        levels=3 * variances + 10,
        sky_weight=below - faint.sum(),
        sky_covariance=sky_covariance,
        faint_shapes=shapes,
        faint_weights=faint / 2,
        amplitudes=LOWEST * FAINT,
    )


def colour_mixture(mixture: Mixture, colour: int) -> Mixture:
    """Return the part of a mosaic's mixture that serves windows centred on one colour."""
    count = N_FINE // 4
    own = np.r_[colour * count : (colour + 1) * count, N_FINE : mixture.weights.shape[1]]
    parts = {name: getattr(mixture, name)[:, own] for name in ("means", "covariances", "levels")}
    weights = mixture.weights[:, own] * np.where(own < N_FINE, 4, 1)
    return mixture._replace(weights=weights, **parts)


def parametric_components(contrasts: np.ndarray, weights: np.ndarray) -> Components:
    """Return the paper's covariances at each contrast, for what a frame is too poor to teach."""
    rough = window_matrix(ornstein_uhlenbeck(*offsets(WIDTH), 1.0, 2.0))
    kernels = np.array([*(smooth_matrix(WIDTH, h) + 1e-4 * rough for h in (0.8, 1.3, 2.2)), rough])
    kernels /= (1 - kernels.mean(axis=(1, 2)))[:, None, None]  # a window's mean is not contrast
    packed = kernels[:, TRIANGLE[0], TRIANGLE[1]].astype(np.float32)
    covariances = (contrasts**2 / SIZE).astype(np.float32)[:, None, None] * packed
    covariances[..., DIAGONAL] += 1
    assert (N_BROAD + len(kernels)) % LANES == 0
    shape = (len(contrasts), len(kernels))
    weights = np.broadcast_to(weights[:, None], shape)
    return Components(weights, np.zeros((*shape, SIZE), np.float32), covariances)


def _stand_out(heights: np.ndarray, sky_variance: float) -> np.ndarray:
    """Say which windows have the contrast of the ladder's foot, or more."""
    return heights.var(axis=1) > sky_variance + LOWEST**2 / STEP / SIZE


def _group(examples: Examples, sky_variance: float, mosaic: bool) -> list[Groups]:
    if _stand_out(examples.heights, sky_variance).any():
        return group_shapes(examples, (N_FINE, N_BROAD), mosaic)
    return [Groups(*np.empty((2, 0), int))] * 2


def _copy_at_all_brightnesses(examples: Examples, sky_variance: float) -> Copies:
    """Return copies from four times brighter down to the foot of the ladder."""
    heights, gain = examples.heights, BRIGHTEST_COPY
    found: list[list[np.ndarray]] = []
    shot = measure_shot(heights)
    shot = USUAL_SHOT if shot is None else max(shot, 1e-3)
    source = np.flatnonzero(_stand_out(heights, sky_variance))
    while len(source) or not found:
        stop_if_asked()
        contrast = measure_contrasts(heights, source, gain, sky_variance, shot)
        rung = np.rint(np.log(contrast / LOWEST) / np.log(STEP)).astype(int)
        on_ladder = (rung >= 0) & (rung < MAX_RUNGS) & ((gain <= 1) | (rung > 2))
        found.append([part[on_ladder] for part in (source, np.full(len(rung), gain), rung)])
        source, gain = source[rung >= 0], gain / STEP
    sources, gains, rungs = map(np.concatenate, zip(*found, strict=True))
    return Copies(sources, gains, rungs, sky_variance, shot)


def _fit(
    copies: Copies,
    examples: Examples,
    groups: Groups,
    shape: tuple[int, int],
    sky_covariance: np.ndarray,
) -> Components:
    """Fit a Gaussian to the copies of each rung and group."""
    # Broad groups favour undimmed copies, and so hold what is peculiar to their own brightness.
    broad = shape[1] == N_BROAD
    fewest = FEWEST_BROAD if broad else FEWEST_FINE
    cell = copies.rung * shape[1] + groups.labels[copies.source]
    order = np.argsort(cell.astype(np.int16), kind="stable")
    source, gain, cell = copies.source[order], copies.gain[order], cell[order]
    n_cells, quality = shape[0] * shape[1], examples.quality[source]
    # Brightening a window brightens its noise too, so such copies serve only where others lack.
    discount = 1 / gain**2
    votes = quality * np.where(gain > 1, discount, gain if broad else 1)
    total = np.bincount(cell, votes, n_cells)
    counts = total**2 / (np.bincount(cell, votes**2, n_cells) + 1e-300)
    counts *= np.bincount(cell, votes * quality, n_cells) / (total + 1e-300)
    # The frame's own counts, smoothed with those that its dimmed sources would give.
    plenty = np.where(gain == 1, 1, np.where(gain < 1, 0.5, 0.1 * discount))
    weights = np.bincount(cell, examples.shares[source] * plenty, n_cells) * (counts >= fewest)

    cells = np.flatnonzero(weights)
    votes = (votes / (total[cell] + 1e-300)).astype(np.float32)
    spans = np.searchsorted(cell, cells[:, None] + np.arange(2))
    turned, law = groups.turned[source].astype(np.uint8), (copies.sky_variance, copies.shot)
    found = measure_moments(
        examples.heights, source, gain.astype(np.float32), turned, votes, spans, *law
    )
    mean, noise, lost, scatter = np.split(found, [SIZE, 2 * SIZE, 3 * SIZE], axis=1)

    components = Components(
        weights.reshape(shape),
        np.zeros((*shape, SIZE), np.float32),
        np.zeros((*shape, scatter.shape[1]), np.float32),
    )
    components.means.reshape(n_cells, -1)[cells] = mean
    covariances = _regularise(scatter, mean, noise, lost, counts[cells], sky_covariance)
    components.covariances.reshape(n_cells, -1)[cells] = covariances
    return components


def _regularise(
    scatter: np.ndarray,
    mean: np.ndarray,
    noise: np.ndarray,
    lost: np.ndarray,
    counts: np.ndarray,
    sky_covariance: np.ndarray,
) -> np.ndarray:
    """Put back the noise that dimming took, and add a prior that fades with more windows."""

    def outer(vectors: np.ndarray) -> np.ndarray:
        return vectors.take(TRIANGLE[0], axis=1) * vectors.take(TRIANGLE[1], axis=1)

    prior = (PRIOR_WINDOWS / (PRIOR_WINDOWS + counts[:, None])).astype(np.float32)
    few = (PRIOR_NOISE_WINDOWS / (PRIOR_NOISE_WINDOWS + counts[:, None])).astype(np.float32)
    correlation = (sky_covariance[TRIANGLE] * SIZE / np.trace(sky_covariance)).astype(np.float32)
    spread = scatter[:, DIAGONAL]
    envelope = np.sqrt((mean - mean.min(axis=1, keepdims=True)) ** 2 + spread)
    covariances = scatter + outer(np.sqrt(lost + few * (noise - lost))) * correlation
    covariances += outer(np.sqrt(SHAPE_VARIANCE * prior) * envelope) * SMOOTH
    covariances += outer(np.sqrt(FLUX_VARIANCE * prior) * mean)
    # The second term keeps the matrix positive definite in single precision.
    covariances[:, DIAGONAL] += 1e-3 + 1e-5 * spread.mean(axis=1, keepdims=True)
    return covariances
