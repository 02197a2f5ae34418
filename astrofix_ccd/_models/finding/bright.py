"""Find hits and hot pixels, by the network's odds for each pixel that stands out."""

from typing import NamedTuple

import numpy as np

from ..._threads import map_chunks
from .features import JUDGED, UPSIDE_DOWN, VOTES, WIDTH, cut_stamps, make_features, nine_around
from .lines import find_steps
from .network import Network
from .scaled import ScaledFrame
from .teaching import Pupil

SURE, BESIDE_SURE = 2.2, -1.5  # the log odds that flag a pixel
PLAIN_LIGHT = -9.0  # below this a window needs no second opinion, from its own image upside down
CLEARED = -2.0  # and that give it back


def judge(scaled: ScaledFrame, index: np.ndarray, network: Network, n_threads: int) -> np.ndarray:
    """Return the log odds of the nine pixels round each of these, as nine rows."""

    def log_odds(part: slice) -> np.ndarray:
        features = make_features(cut_stamps(scaled, index[part]).heights, scaled.mosaic)
        odds = network.log_odds(features)
        rows = np.flatnonzero(odds.max(axis=1) > PLAIN_LIGHT)
        odds[rows] += network.log_odds(features[rows][:, UPSIDE_DOWN])[:, ::-1]
        odds[rows] /= 2
        return odds.T

    return map_chunks(log_odds, np.empty((len(JUDGED), len(index)), np.float32), 1024, n_threads)


def find_bright(pupil: Pupil, network: Network, caution: float, n_threads: int) -> np.ndarray:
    """Return the flat indices of the pixels that hold stray charge."""
    scaled, outliers = pupil.scaled, pupil.high
    centres, odds = outliers, judge(scaled, outliers, network, n_threads)
    keep = odds.max(axis=0) > caution - 6  # windows of pure light have no say
    centres, odds = centres[keep], odds[:, keep]
    # The inside of a wide hit, and the faint end of a track, are no outliers.
    pixels, mean = _vote(centres, odds, scaled.shape)
    more = np.setdiff1d(pixels[(mean > caution - 3) & (pixels >= 0)], outliers)
    centres = np.append(centres, more)
    odds = np.hstack([odds, judge(scaled, more, network, n_threads)])
    pixels, mean = _vote(centres, odds, scaled.shape)
    judged = np.isin(pixels, centres) & ~np.isnan(scaled.heights.ravel()[pixels])
    beside_sure = np.isin(
        pixels, nine_around(pixels[judged & (mean > caution + SURE)], scaled.shape)
    )
    bad = pixels[judged & beside_sure & (mean > caution + BESIDE_SURE)]
    bad = bad[~np.isin(bad, nine_around(pupil.sharp_stars, scaled.shape))]
    for second_look, cleared in ((_beside_peaks, CLEARED), (_beside_steps, SURE)):
        doubted, hidden = second_look(scaled, bad)
        kept, scaled.heights.flat[hidden] = scaled.heights.flat[hidden], np.nan
        odds = judge(scaled, bad[doubted], network, n_threads)[len(JUDGED) // 2]
        scaled.heights.flat[hidden] = kept
        bad = np.delete(bad, doubted[odds < max(caution, 0) + cleared])
    return bad


class SecondLook(NamedTuple):
    """Flagged pixels that may be plain light once some others are out of sight."""

    doubted: np.ndarray  # places in the list of bad pixels
    hidden: np.ndarray  # flat indices


def _beside_peaks(scaled: ScaledFrame, bad: np.ndarray) -> SecondLook:
    """A hot pixel on a star makes the whole core look sharp."""
    around = scaled.windows(bad, 3)
    own, top = around[:, 4], np.fmax.reduce(around, axis=1)
    return SecondLook(np.flatnonzero((own < top) & (top > 2 * own)), bad[own >= top])


def _beside_steps(scaled: ScaledFrame, bad: np.ndarray) -> SecondLook:
    """So does the edge of an overscan that no card names, where it cuts through a star."""
    doubted, hidden = np.zeros(len(bad), bool), np.zeros(scaled.shape, bool)
    for heights, dark, places in zip(
        (scaled.heights, scaled.heights.T),
        (hidden, hidden.T),
        np.divmod(bad, scaled.shape[1]),
        strict=True,
    ):
        for first_lit, way in find_steps(heights):
            doubted |= np.isin((places - first_lit) * way, range(WIDTH // 2))
            dark[(first_lit - way * np.arange(1, WIDTH // 2 + 1)).clip(0, len(dark) - 1)] = True
    hidden.flat[bad[doubted]] = False
    return SecondLook(np.flatnonzero(doubted), np.flatnonzero(hidden) if doubted.any() else bad[:0])


def _vote(centres: np.ndarray, odds: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return the pixels that these windows judge, and the mean of each one's log odds."""
    pixels, which = np.unique(nine_around(centres, shape).ravel(), return_inverse=True)
    votes = VOTES.repeat(len(centres))
    return pixels, np.bincount(which, votes * odds.clip(-12, 12).ravel()) / np.bincount(
        which, votes
    )
