"""Learn the mixture's components from a frame's windows, by expectation-maximisation."""

import numpy as np
from scipy.linalg import solve_triangular

from .._threads import stop_if_asked
from .covariances import smooth_matrix
from .frame import Frame
from .mixture import DEGREES, SIZE, WIDTH, Mixture
from .noise import Level, hide_spikes
from .stretch import NOISE, stretch
from .structure import choose_pixels

N_WINDOWS = 5000
FEW = 6  # missing pixels in a window that is still good to learn from
N_STEPS = 5
LEVELS, DIRECTIONS = 3, 3  # the first guess groups windows by contrast, then by gradient or peak
PRIOR_WINDOWS = 5  # the number of windows that the parametric prior is worth


def training_windows(frame: Frame) -> np.ndarray:
    """Return stretched windows to learn from, with their few missing pixels roughly filled."""
    count = min(N_WINDOWS, max(frame.data.size // 3, 500))  # more would only be sky
    windows, missing = _draw(frame, count)
    if not len(windows):
        return windows
    if np.mean(missing > FEW) > 0.25:  # under a dense mask, draw more and keep the best
        windows, missing = _draw(frame, 3 * count)
        fewest = np.sort(np.argsort(missing, kind="stable")[: len(missing) // 2])
        windows, missing = windows[fewest], missing[fewest]
    allowed = np.clip(np.quantile(missing, 0.8), FEW, SIZE // 3)
    windows = frame.level.in_sigmas(windows[missing <= allowed])
    _fill_roughly(windows)
    return stretch(windows, Level(0, 1))


def _draw(frame: Frame, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return windows, and how many pixels each lacks. A missing centre counts for all."""
    windows = frame.trusted_windows(choose_pixels(frame, count), WIDTH)
    hide_spikes(windows, frame.level)
    missing = np.isnan(windows)
    return windows, np.where(missing[:, SIZE // 2], SIZE, missing.sum(axis=1))


def _fill_roughly(windows: np.ndarray) -> None:
    """Fill in place with a fixed kernel. This serves training only, never a repair."""
    precision = np.linalg.inv(100 * (smooth_matrix(WIDTH, 1.3) + 1) + np.eye(SIZE))
    bad = np.isnan(windows)
    counts = bad.sum(axis=1)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        places = np.nonzero(bad[rows])[1].reshape(-1, count)
        base = np.nanmean(windows[rows], axis=1, keepdims=True)
        pull = np.take_along_axis(np.nan_to_num(windows[rows] - base) @ precision, places, axis=1)
        block = precision[places[:, :, None], places[:, None, :]]
        windows[rows[:, None], places] = base - np.linalg.solve(block, pull[..., None])[..., 0]


def learn_mixture(windows: np.ndarray) -> Mixture:
    """Fit components, each of which also stands for itself turned by 180 degrees."""
    if len(windows) < 20:
        return Mixture(np.empty(0), np.empty((0, SIZE)), np.empty((0, SIZE, SIZE)))
    windows = np.concatenate([windows, windows[:, ::-1]])
    shares = _first_guess(windows)
    tails = np.ones_like(shares)
    for _ in range(N_STEPS - 1):
        stop_if_asked()
        shares, tails = _expect(windows, *_maximise(windows, shares, tails))
    return Mixture(*_maximise(windows, shares, tails))


def _first_guess(windows: np.ndarray) -> np.ndarray:
    """Return each group's share (0 or 1) of each window, and of its turned form."""
    half = len(windows) // 2
    upright, spread = windows[:half], windows[:half].std(axis=1)
    level = np.argsort(np.argsort(spread, kind="stable"), kind="stable") * LEVELS // half
    dy, dx = np.mgrid[:WIDTH, :WIDTH].reshape(2, SIZE) - WIDTH // 2
    direction = np.arctan2(upright @ dy, upright @ dx) / np.pi * DIRECTIONS + 0.5
    # A window whose gradient points the other way joins its group in turned form.
    turned, shape = np.divmod(np.floor(direction).astype(int), DIRECTIONS)
    # Peaks have no direction, and mixed in with slopes they would be filled too low.
    bump = np.exp(-(dx**2 + dy**2) / 3)
    peakedness = upright @ (bump - bump.mean()) / (spread + 1e-9)
    for members in level == np.arange(LEVELS)[:, None]:
        shape[members & (peakedness > np.quantile(peakedness[members], 0.85))] = DIRECTIONS
    shares = np.zeros((LEVELS * (DIRECTIONS + 1), 2 * half))
    shares[level * (DIRECTIONS + 1) + shape, np.arange(half) + turned % 2 * half] = 1
    return shares


def _maximise(
    windows: np.ndarray, shares: np.ndarray, tails: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the weight, mean and covariance factor of each component that holds any windows."""
    counts, means, covariances = [], [], []
    for share, tail in zip(shares, tails, strict=True):
        members = np.flatnonzero(share > 1e-3)
        count = share[members].sum()
        if count < 1.5:
            continue
        weight = share[members] * tail[members]
        deviations = windows[members]
        mean = weight @ deviations / weight.sum()
        deviations -= mean
        deviations *= np.sqrt(weight / count)[:, None]
        counts.append(count)
        means.append(mean)
        covariances.append(_regularise(deviations.T @ deviations, count))
    return np.divide(counts, 2 * sum(counts)), np.array(means), np.linalg.cholesky(covariances)


def _regularise(scatter: np.ndarray, count: float) -> np.ndarray:
    """Add a parametric covariance that fades as a component's windows grow in number."""
    prior = PRIOR_WINDOWS / (PRIOR_WINDOWS + count)
    contrast = max(np.trace(scatter) / SIZE - scatter.mean(), NOISE)
    ridge = prior * max(NOISE, np.median(np.linalg.eigvalsh(scatter)))
    ridge += 0.02 * NOISE + 1e-7 * contrast + 1e-12 * np.trace(scatter)
    smooth = 0.1 * prior * smooth_matrix(WIDTH, 1.3) + 10  # the constant frees the local level
    return scatter + ridge * np.eye(SIZE) + contrast * smooth


def _expect(
    windows: np.ndarray, weights: np.ndarray, means: np.ndarray, factors: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each component's share of each window, and its Student-t weight for that window."""
    distances = np.empty((len(weights), len(windows)))
    whitened = np.empty_like(windows)
    for distance, mean, factor in zip(distances, means, factors, strict=True):
        inverse = solve_triangular(factor, np.eye(SIZE), lower=True).T
        np.matmul(windows, inverse, out=whitened)
        whitened -= mean @ inverse
        np.einsum("ij,ij->i", whitened, whitened, out=distance)
    log_scales = np.log(weights) - np.log(np.diagonal(factors, axis1=1, axis2=2)).sum(axis=1)
    log_shares = log_scales[:, None] - (DEGREES + SIZE) / 2 * np.log1p(distances / DEGREES)
    both = log_shares.reshape(len(weights), 2, -1)  # a window and its turned form share one vote
    shares = np.exp(both - both.max(axis=(0, 1)))
    shares /= shares.sum(axis=(0, 1))
    return shares.reshape(distances.shape), (DEGREES + SIZE) / (DEGREES + distances)
