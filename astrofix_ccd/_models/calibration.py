"""Make the uncertainty honest: hide known pixels of the frame, and see how far off fills are."""

import numpy as np
from scipy import ndimage, special

from .._threads import map_chunks
from .adaptive import WIDE, Adaptive
from .frame import Frame
from .noise import Level
from .sampling import spread_indices
from .structure import choose_pixels

N_EVEN, N_STRUCTURE, N_BRIGHT = 2500, 1000, 400
PLAIN = 2  # the contrast below which only evenly drawn probes are fair
BANDWIDTH = 0.5  # how alike a probe and a bad pixel must be, in e-folds of contrast and brightness
PRIOR_PROBES = 8  # the number of probes that "the model's own sigma is right" is worth
FACTORS = np.geomspace(0.05, 20, 49)
ONE_SIGMA = 0.6827
# A model does a little better on the very pixels that it learned from than on others.
SEEN_BEFORE = 1.02


def error_factors(
    model: Adaptive, frame: Frame, index: np.ndarray, predicted: np.ndarray, n_threads: int
) -> np.ndarray:
    """Return what to multiply each sigma by, so that it would cover 68% of the probes like it."""
    even = frame.sample(N_EVEN)
    probes = np.concatenate([even, choose_pixels(frame, N_STRUCTURE), _brightest(frame)])
    # Each probe borrows the pattern of missing neighbours from a real bad pixel.
    donors = np.resize(index[spread_indices(len(index), len(probes))], len(probes))

    def try_out(part: slice) -> np.ndarray:
        windows = frame.trusted_windows(probes[part], WIDE)
        truth = windows[:, WIDE**2 // 2].copy()
        windows[np.isnan(frame.windows(donors[part], WIDE))] = np.nan
        fill, sigma, contrast = model._predict_windows(windows, frame.level)
        return np.array([fill, np.abs(fill - truth) / sigma, contrast])

    tried = map_chunks(try_out, np.empty((3, len(probes))), 512, n_threads)
    fair = (tried[2] > PLAIN) | (np.arange(len(probes)) < len(even))
    tried = tried[:, fair & ~np.isnan(tried[1])]
    wanted = _features(predicted, frame.level)
    corner = np.floor(wanted.min(axis=1, keepdims=True))
    shape = (wanted - corner).max(axis=1).astype(int) + 2
    grid = _factor_grid(_features(tried, frame.level) - corner, tried[1], shape)
    return SEEN_BEFORE * ndimage.map_coordinates(grid, wanted - corner, order=1)


def _brightest(frame: Frame) -> np.ndarray:
    """Return pixels among bright neighbours. Smooth bright regions are otherwise seldom drawn."""
    sample = frame.sample(50 * N_BRIGHT)
    around = np.fmin.reduce(frame.windows(sample, 3)[:, 1::2], axis=1)
    return np.sort(sample[np.argsort(-around, kind="stable")[: len(sample) // 50]])


def _features(predicted: np.ndarray, level: Level) -> np.ndarray:
    """Return each prediction's contrast and brightness, in bandwidths."""
    fill, _, contrast = np.nan_to_num(predicted)
    brightness = np.arcsinh((fill - level.sky) / (3 * level.sigma))
    return np.clip([0.5 * np.log(contrast + 0.01), brightness], -20, 20) / BANDWIDTH


def _factor_grid(features: np.ndarray, scores: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """Return the 68th percentile of the scores near each node of a grid of features."""
    by_contrast, by_brightness = (
        np.exp(-0.5 * (np.arange(size)[:, None] - feature) ** 2)
        for size, feature in zip(shape, features, strict=True)
    )
    bins = np.searchsorted(FACTORS, scores)
    counts = [
        by_contrast[:, bins == n] @ by_brightness[:, bins == n].T for n in range(len(FACTORS) + 1)
    ]
    within = np.cumsum(counts, axis=0)
    prior = PRIOR_PROBES * special.erf(FACTORS / 2**0.5)[:, None, None]
    shares = (within[:-1] + prior) / (within[-1] + PRIOR_PROBES)
    nodes = shares.reshape(len(FACTORS), -1).T
    return np.reshape([np.interp(ONE_SIGMA, share, FACTORS) for share in nodes], shape)
