"""Find hits and hot pixels, with a network that is first taught this frame's own sources.

From simulations the network knows what optics can make in general. Those of the frame's outliers
that it takes for light are then shown to it as light, at every brightness, and again with simulated
hits added. With each round it knows more of the frame's sources, and takes more of them for light.
"""

import os
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._threads import map_chunks, stop_if_asked
from . import tracks
from .features import DISTANCE, DX, DY, JUDGED, SIZE, cut_stamps, make_features
from .network import Network, simulated_weights
from .scaled import ScaledFrame

P = lambda k, d: float(
    dict(kv.split("=") for kv in os.environ.get("P", "").split(",") if kv).get(k, d)
)
# These were chosen on the detection score and on the stars harmed in real frames.
N_OWN, N_HITS = 4000, 1000  # windows of the frame, and simulated hits, to learn from
N_ROUNDS, N_STEPS, BATCH, RATE = int(P("nr", 5)), int(P("ns", 24)), 128, P("lr", 5e-4)
LIGHT = P("c", -1.0)  # the log odds below which a window is learned as light
LIGHT_WEIGHT = P("ow", 3.0)  # taking a star for a hit is worse than the reverse
ENOUGH = P(
    "few", 300
)  # with fewer windows of light than this, one mistake among them must count for less
SURE, BESIDE_SURE = P("t", 1.0), P("t2", -1.0)  # the log odds that flag a pixel
SKY_HEIGHT = np.float32(0.67)  # of plain sky in a stamp, whose background is a lower quartile
VOTES = np.where(DISTANCE[JUDGED], 0.3, 1).astype(np.float32)  # a window knows its centre best

Pupil = tuple[ScaledFrame, np.ndarray]  # a frame, and its pixels that stand above their median


class Lesson(NamedTuple):
    """The arguments of `Network.learn`, for many windows."""

    features: np.ndarray
    labels: np.ndarray
    importance: np.ndarray


def teach(frames: Sequence[Pupil]) -> Network:
    """Return the network, adapted to these frames."""
    network = Network(simulated_weights())
    rng = np.random.RandomState(1)  # its stream is frozen, unlike a Generator's
    own = [high[np.argsort(_scramble(high))[: N_OWN // len(frames)]] for _, high in frames]
    heights = np.concatenate(
        [cut_stamps(f[0], i).heights for f, i in zip(frames, own, strict=True)]
    )
    features, count = make_features(heights, frames[0][0].mosaic), N_STEPS * BATCH
    for done in range(0, N_ROUNDS * N_STEPS, N_STEPS):
        light = np.flatnonzero(network.log_odds(features).max(axis=1) < LIGHT)
        if len(light) < 10:
            break
        weight = LIGHT_WEIGHT * min(1, len(light) / ENOUGH)
        sources = heights[light[(rng.rand(count) * len(light)).astype(int)]]
        lessons = _dimmed(sources, weight, frames[0][0], rng), _struck(sources, frames[0][0], rng)
        for step in range(N_STEPS):
            stop_if_asked()
            rows, progress = np.s_[step::N_STEPS], (done + step) / (N_ROUNDS * N_STEPS)
            batch = (np.concatenate([a[rows], b[rows]]) for a, b in zip(*lessons, strict=True))
            network.learn(*batch, rate=RATE * min(1, 2 * (1 - progress), 0.1 + 10 * progress))
    return network


def _dim(sources: np.ndarray, share: float, rng: np.random.RandomState) -> np.ndarray:
    """Scale a share of the windows down, as far as the noise, and put back the noise so lost."""
    top = np.maximum(np.nan_to_num(sources[:, JUDGED]).max(axis=1, keepdims=True), 5)
    draws = rng.rand(2, len(sources), 1)
    gain = np.where(draws[0] < share, (4 / top) ** draws[1], 1).astype(np.float32)
    noise = _noise()[rng.randint(len(_noise()), size=len(sources))]
    return (sources - SKY_HEIGHT) * gain + SKY_HEIGHT + np.sqrt(1 - gain**2) * noise


def _dimmed(
    sources: np.ndarray, weight: float, scaled: ScaledFrame, rng: np.random.RandomState
) -> Lesson:
    """A faint star is a bright one scaled down, and the network is surest of the bright ones."""
    heights = _dim(sources, P("dim", 0.6), rng)
    heights[::2] = heights[::2, ::-1]
    importance = np.tile(np.float32(weight) * VOTES, (len(heights), 1))
    return Lesson(
        make_features(heights, scaled.mosaic), np.zeros(importance.shape, bool), importance
    )


def _struck(sources: np.ndarray, scaled: ScaledFrame, rng: np.random.RandomState) -> Lesson:
    """Add simulated hits to the frame's sources, and to windows from anywhere in it."""
    n_anywhere = int(len(sources) * P("any", 0.5))
    anywhere = cut_stamps(scaled, (rng.rand(n_anywhere) * scaled.heights.size).astype(np.intp))
    light = np.concatenate([anywhere.heights, _dim(sources[n_anywhere:], P("dim2", 0.3), rng)])
    charge = _hit_stamps()[rng.randint(len(_hit_stamps()), size=len(light))]
    beneath = np.maximum(light[:, JUDGED], 0)
    labels = tracks.label(charge[:, JUDGED], beneath, scaled.growth(beneath))
    features = make_features(light + charge, scaled.mosaic)
    return Lesson(features, labels.bad, labels.importance * VOTES)


@cache
def _hit_stamps() -> np.ndarray:
    """Return windows of charge, centred on the pixels that simulated hits make bad."""
    rng, copies = np.random.RandomState(0), 8
    hits = np.pad(tracks.simulate_hits(N_HITS, rng), ((0, 0), (4, 4), (4, 4)))
    amplitudes = tracks.draw_amplitudes(copies * N_HITS, rng).reshape(copies, N_HITS)
    number, y, x = np.nonzero(hits > 0.002)
    bad = np.argwhere(hits[number, y, x] * amplitudes[:, number] > tracks.CLEAR)
    copy, pixel = bad[rng.permutation(len(bad))[: copies * N_HITS]].T
    stamps = hits[number[pixel, None], y[pixel, None] + DY, x[pixel, None] + DX]
    return stamps * amplitudes[copy, number[pixel], None]


@cache
def _noise() -> np.ndarray:
    return np.random.RandomState(2).randn(4096, SIZE).astype(np.float32)


def _scramble(index: np.ndarray) -> np.ndarray:
    """Return a fixed number for each pixel, so that one outlier more changes no other's place."""
    mixed = (index.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    return (mixed ^ mixed >> np.uint64(29)) * np.uint64(0xBF58476D1CE4E5B9)


def judge(scaled: ScaledFrame, index: np.ndarray, network: Network, n_threads: int) -> np.ndarray:
    """Return the log odds of the nine pixels round each of these, as nine rows."""

    def log_odds(part: slice) -> np.ndarray:
        heights = cut_stamps(scaled, index[part]).heights
        upright, upside_down = (
            network.log_odds(make_features(h, scaled.mosaic)) for h in (heights, heights[:, ::-1])
        )
        return (upright + upside_down[:, ::-1]).T / 2

    return map_chunks(log_odds, np.empty((len(JUDGED), len(index)), np.float32), 1024, n_threads)


def find_bright(
    scaled: ScaledFrame, outliers: np.ndarray, network: Network, caution: float, n_threads: int
) -> np.ndarray:
    """Return the flat indices of the pixels that hold stray charge."""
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
    beside_sure = np.isin(pixels, _around(pixels[judged & (mean > caution + SURE)], scaled.shape))
    return pixels[judged & beside_sure & (mean > caution + BESIDE_SURE)]


def _vote(centres: np.ndarray, odds: np.ndarray, shape: tuple[int, ...]) -> tuple[np.ndarray, ...]:
    """Return the pixels that these windows judge, and the mean of each one's log odds."""
    pixels, which = np.unique(_around(centres, shape).ravel(), return_inverse=True)
    votes = VOTES.repeat(len(centres))
    return pixels, np.bincount(which, votes * odds.clip(-12, 12).ravel()) / np.bincount(
        which, votes
    )


def _around(index: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the nine pixels round each, with -1 beyond the frame."""
    y, x = index // shape[1] + DY[JUDGED, None], index % shape[1] + DX[JUDGED, None]
    return np.where((y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1]), y * shape[1] + x, -1)
