"""Teach the network this frame's own sources.

From simulations the network knows what optics can make in general. Those of the frame's outliers
that it takes for light are then shown to it as light, at every brightness, and again with simulated
hits added. With each round it knows more of the frame's sources, and takes more of them for light.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from ..._threads import stop_if_asked
from ..sampling import spread_indices
from . import tracks
from .features import DX, DY, JUDGED, SIZE, VOTES, WIDTH, cut_stamps, make_features, nine_around
from .locus import find_locus
from .network import Network, simulated_weights
from .scaled import ScaledFrame

# These were chosen on the detection score and on the stars harmed in real frames.
N_OWN, N_HITS = 4000, 1000  # windows of the frame, and simulated hits, to learn from
N_ROUNDS, N_STEPS, BATCH, RATE = 3, 24, 128, 5e-4
LIGHT, PLAIN_HIT = (
    -1.0,
    4.0,
)  # log odds below which a window is learned as light, and above as a hit
LIGHT_WEIGHT = 2.2  # taking a star for a hit is worse than the reverse
ENOUGH = 300  # with fewer windows of light than this, one mistake among them must count for less
DIMMED, DIMMED_UNDER_HITS, REHEARSED = 0.6, 0.3, 0.4  # shares of a lesson
SKY_HEIGHT = np.float32(0.67)  # of plain sky in a stamp, whose background is a lower quartile


class Pupil(NamedTuple):
    """A frame, and what the simulations alone make of its outliers."""

    scaled: ScaledFrame
    high: np.ndarray  # the pixels that stand above their median
    sample: np.ndarray  # of those, to learn from
    odds: np.ndarray  # of stray charge near each of the sample
    sharp_stars: np.ndarray  # the peaks of stars that would pass for hits


def make_pupil(scaled: ScaledFrame, high: np.ndarray) -> Pupil:
    shuffled = high[np.argsort(_scramble(high))]
    sample, network = shuffled[:N_OWN], Network(simulated_weights())
    odds = _highest_odds(network, cut_stamps(scaled, sample).heights, scaled)
    # If there is little light to compare with, even one round spot may be a star.
    stars = find_locus(scaled, shuffled[: 4 * N_OWN], int(np.sum(odds < LIGHT)) < ENOUGH / 10)
    mistaken = _highest_odds(network, cut_stamps(scaled, stars[:500]).heights, scaled) > LIGHT
    return Pupil(
        scaled, high, sample, odds, stars if 4 * mistaken.sum() > len(mistaken) else stars[:0]
    )


def _highest_odds(network: Network, heights: np.ndarray, scaled: ScaledFrame) -> np.ndarray:
    return network.log_odds(make_features(heights, scaled.mosaic)).max(axis=1)


class Lesson(NamedTuple):
    """The arguments of `Network.learn`, for many windows."""

    features: np.ndarray
    labels: np.ndarray
    importance: np.ndarray


def teach(pupils: Sequence[Pupil]) -> Network:
    """Return the network, adapted to these frames."""
    network, scaled = Network(simulated_weights()), pupils[0].scaled
    rng = np.random.RandomState(1)  # its stream is frozen, unlike a Generator's
    parts = [_own_windows(pupil, N_OWN // len(pupils)) for pupil in pupils]
    heights, first_odds = map(np.concatenate, zip(*parts, strict=True))
    features, count = make_features(heights, scaled.mosaic), N_STEPS * BATCH
    sharp, plain = np.isinf(first_odds), first_odds > PLAIN_HIT
    # Rehearsing its plain hits keeps a frame that is full of them from passing them off as light.
    answers = network.log_odds(features[plain])
    hits = Lesson(features[plain], answers > 0, (np.abs(answers) > 3) * VOTES)
    anywhere = cut_stamps(scaled, spread_indices(scaled.heights.size, N_OWN // 2)).heights
    anywhere = anywhere[_highest_odds(network, anywhere, scaled) < LIGHT]
    for done in range(N_ROUNDS):
        odds = network.log_odds(features).max(axis=1) if done else first_odds
        light = np.flatnonzero(((odds < LIGHT) & ~plain) | sharp)
        if len(light) < 5:
            break
        # Among many hits, some that overlap will have passed for light.
        weight = LIGHT_WEIGHT * min(
            1, len(light) / ENOUGH, (3 * len(light) / (len(answers) + 1)) ** 2
        )
        sources = heights[light[(rng.rand(count) * len(light)).astype(int)]]
        draws = rng.rand(count)[: int(count * REHEARSED * min(1, len(answers) / len(light)))]
        lessons = [
            _dimmed(sources, weight, bool(sharp.any()), scaled, rng),
            _struck(sources, anywhere, scaled, rng),
            Lesson(*(part[(draws * len(answers)).astype(int)] for part in hits)),
        ]
        _study(network, lessons, done)
    return network


def _study(network: Network, lessons: list[Lesson], n_rounds_done: int) -> None:
    """Learn from all the lessons together, at a rate that rises quickly and falls to nothing."""
    for step in range(N_STEPS):
        stop_if_asked()
        progress = (n_rounds_done + step / N_STEPS) / N_ROUNDS
        features, labels, importance = (
            np.concatenate([a[step::N_STEPS] for a in part]) for part in zip(*lessons, strict=True)
        )
        network.learn(
            features, labels, importance, RATE * min(1, 2 * (1 - progress), 0.1 + 10 * progress)
        )


def _own_windows(pupil: Pupil, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return windows to learn from, and their odds. Those on sharp stars are known for light."""
    stars = nine_around(pupil.sharp_stars, pupil.scaled.shape).T.ravel()
    stars = stars[stars >= 0]
    others = np.flatnonzero(~np.isin(pupil.sample, stars))[:count]
    index = np.append(stars[: count // 2], pupil.sample[others])
    odds = np.append(np.full(len(index) - len(others), -np.inf), pupil.odds[others])
    return cut_stamps(pupil.scaled, index).heights, odds


def _dim(sources: np.ndarray, share: float, rng: np.random.RandomState) -> np.ndarray:
    """Scale a share of the windows down, as far as the noise, and put back the noise so lost."""
    top = np.maximum(np.nan_to_num(sources[:, JUDGED]).max(axis=1, keepdims=True), 5)
    draws = rng.rand(2, len(sources), 1)
    gain = np.where(draws[0] < share, (4 / top) ** draws[1], 1).astype(np.float32)
    noise = _noise()[rng.randint(len(_noise()), size=len(sources))]
    return (sources - SKY_HEIGHT) * gain + SKY_HEIGHT + np.sqrt(1 - gain**2) * noise


def _dimmed(
    sources: np.ndarray, weight: float, blend: bool, scaled: ScaledFrame, rng: np.random.RandomState
) -> Lesson:
    """A faint star is a bright one scaled down, and the network is surest of the bright ones."""
    heights = _dim(sources, DIMMED, rng)
    if blend:  # a close pair is rarer than a track, and looks like one
        first, second = heights[::3], heights[rng.randint(len(heights), size=len(heights[::3]))]
        y, x = np.array([DY, DX])[:, None] + rng.randint(-3, 4, (2, len(first), 1))
        places = np.ravel_multi_index((y + WIDTH // 2, x + WIDTH // 2), (WIDTH, WIDTH), "clip")
        first += np.fmax(np.take_along_axis(second, places, 1) - 3, 0)
    heights[::2] = heights[::2, ::-1]
    importance = np.tile(np.float32(weight) * VOTES, (len(heights), 1))
    return Lesson(
        make_features(heights, scaled.mosaic), np.zeros(importance.shape, bool), importance
    )


def _struck(
    sources: np.ndarray, anywhere: np.ndarray, scaled: ScaledFrame, rng: np.random.RandomState
) -> Lesson:
    """Add simulated hits to the frame's sources, and to windows from anywhere in it."""
    half = len(sources) // 2
    plain = (
        anywhere[(rng.rand(half) * len(anywhere)).astype(int)] if len(anywhere) else sources[:half]
    )
    light = np.concatenate([plain, _dim(sources[half:], DIMMED_UNDER_HITS, rng)])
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
