"""Make the uncertainty honest: hide known pixels of the frame, and see how far off the fills are."""

import numpy as np

from .._threads import map_chunks
from .adaptive import WIDE, Adaptive
from .frame import Frame
from .learning import choose_pixels
from .sampling import spread_indices

N_SKY, N_STRUCTURE = 3000, 1200
CLASSES = np.log([2, 5, 20, 200, 5000])  # edges in log contrast; the first class is plain sky
PRIOR_PROBES = 30  # the number of probes that "the model's own sigma is right" is worth
ONE_SIGMA = 0.6827
# A model is a little surer of the very pixels that it learned from than it should be of others.
SEEN_BEFORE = 1.1


def error_factors(
    model: Adaptive, frame: Frame, index: np.ndarray, contrast: np.ndarray, n_threads: int
) -> np.ndarray:
    """Return what to multiply the sigmas at ``index`` by, given their windows' contrasts."""
    even = frame.sample(N_SKY)
    probes = np.concatenate([even, choose_pixels(frame, N_STRUCTURE)])
    # Each probe borrows the pattern of missing neighbours from a real bad pixel.
    donors = np.resize(index[spread_indices(len(index), len(probes))], len(probes))

    def try_out(part: slice) -> np.ndarray:
        windows = frame.trusted_windows(probes[part], WIDE)
        truth = windows[:, WIDE**2 // 2].copy()
        windows[np.isnan(frame.windows(donors[part], WIDE))] = np.nan
        fill, sigma, contrast = model._predict_windows(windows, frame.level)
        return np.array([np.abs(fill - truth) / sigma, contrast])

    scores, contrasts = map_chunks(try_out, np.empty((2, len(probes))), 512, n_threads)
    logs = np.log(np.maximum(contrasts, 1))
    classes = np.searchsorted(CLASSES, logs)
    # Probes chosen for their contrast would overstate the error on sky.
    fair = ~np.isnan(scores) & ((classes > 0) | (np.arange(len(probes)) < len(even)))
    centres, factors = [], []
    for number in np.unique(classes[fair]):
        members = fair & (classes == number)
        found = np.quantile(scores[members], ONE_SIGMA) * (SEEN_BEFORE if number else 1)
        trust = members.sum() / (members.sum() + PRIOR_PROBES)
        centres.append(np.median(logs[members]) if number else np.log(1.5))
        factors.append(trust * np.log(np.clip(found, 0.1, 10)))
    if not factors:
        return np.ones(len(index))
    return np.exp(np.interp(np.log(np.maximum(contrast, 1)), centres, factors))
