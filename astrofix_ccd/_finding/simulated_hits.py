"""Simulated cosmic rays and hot pixels.

Groom (2002, Exp. Astron. 14, 45) sorts hits into straight muon tracks, wandering electrons and
spots. Their charge diffuses by a fraction of a pixel, more so the deeper it was freed.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

SIDE = 25  # of the square that holds one hit
N_STEPS = 32  # points along a track
CLEAR, ABSENT = 4.0, 1.5  # sigmas of charge above which a pixel is bad, and below which it is good
FRACTION = 0.12  # a pixel on a source is bad once the charge passes this fraction of its light


class Labels(NamedTuple):
    bad: np.ndarray
    importance: np.ndarray  # 0 where either answer will do


def simulate_hits(count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return squares that each hold one hit, hot pixel or clump, with its brightest pixel 1."""
    hits, kind = _tracks(count, rng), rng.rand(count)
    hot, clump = np.flatnonzero(kind < 0.25), np.flatnonzero(kind > 0.96)
    hits[hot], hits[clump] = _hot_pixels(len(hot), rng), _clumps(len(clump), rng)
    # Poor charge transfer leaves a tail, which fades over a pixel or a few.
    lost = np.where(rng.rand(count) < 0.2, 0.15 * rng.rand(count), 0)
    fading = rng.choice([0, 0.4, 0.8], count)
    trapped = np.zeros((count, SIDE))
    for row in range(1, SIDE):
        trapped = (
            fading[:, None] * trapped + lost[:, None] * (1 - fading[:, None]) * hits[:, row - 1]
        )
        hits[:, row] += trapped
    return hits / hits.max(axis=(1, 2), keepdims=True)


def _tracks(count: int, rng: np.random.RandomState) -> np.ndarray:
    spot = rng.rand(count) < 0.35
    length = np.where(spot, rng.rand(count), rng.exponential(4.5, count).clip(0, 22))
    bend = np.where(rng.rand(count) < 0.35, 0.2 * rng.rand(count) * length**0.5, 0)
    heading = 2 * np.pi * rng.rand(count)
    # A track that keeps to one row or column looks most like light, so it needs many examples.
    heading = np.where(rng.rand(count) < 0.2, np.pi / 2 * np.rint(heading), heading)
    angles = heading[:, None] + np.cumsum(bend[:, None] * rng.randn(count, N_STEPS), axis=1)
    path = np.cumsum([np.sin(angles), np.cos(angles)], axis=2) * length[:, None] / N_STEPS
    path += rng.rand(2, count, 1) - path.mean(axis=2, keepdims=True) + SIDE // 2
    charge = np.exp(rng.uniform(0, 1.3, (count, 1)) * rng.randn(count, N_STEPS))
    depth = np.linspace(rng.rand(count), 1, N_STEPS).T
    diffusion = 0.02 + rng.uniform(0, 0.6, (count, 1)) * depth**0.5
    edges = special.ndtr((np.arange(SIDE + 1) - path[..., None]) / diffusion[..., None])
    along_y, along_x = np.diff(edges).astype(np.float32)
    return (along_y * charge[..., None].astype(np.float32)).swapaxes(1, 2) @ along_x


def _hot_pixels(count: int, rng: np.random.RandomState) -> np.ndarray:
    """A hot pixel is alone, or in an infrared array leaks into the four beside it."""
    hits, middle = np.zeros((count, SIDE, SIDE)), SIDE // 2
    leak = np.where(rng.rand(count) < 0.3, rng.uniform(0.005, 0.04, count), 0)[:, None]
    hits[:, middle - 1 : middle + 2, middle] = hits[:, middle, middle - 1 : middle + 2] = leak
    hits[:, middle, middle] = 1
    return hits


def _clumps(count: int, rng: np.random.RandomState) -> np.ndarray:
    hits, middle = np.zeros((count, SIDE, SIDE)), SIDE // 2
    sides = rng.randint(1, 4, (2, count, 1, 1))
    inside = (np.arange(3)[:, None] < sides[0]) & (np.arange(3) < sides[1])
    charge = np.exp(rng.rand(count, 1, 1) * rng.randn(count, 3, 3))
    hits[:, middle - 1 : middle + 2, middle - 1 : middle + 2] = inside * charge
    return hits


def paint(
    shape: tuple[int, ...], places: np.ndarray, peaks: np.ndarray, rng: np.random.RandomState
) -> np.ndarray:
    """Return a frame of charge, with a hit of each peak at each (y, x)."""
    charge = np.zeros(np.add(shape, SIDE))
    hits = simulate_hits(min(len(places), 1000), rng)
    for number, ((y, x), peak) in enumerate(zip(places, peaks, strict=True)):
        charge[y : y + SIDE, x : x + SIDE] += peak * hits[number % len(hits)]
    return charge[SIDE // 2 :, SIDE // 2 :][: shape[0], : shape[1]]


def draw_amplitudes(count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return the heights of hits' brightest pixels, in sigmas of the sky."""
    return np.exp(rng.uniform(np.log(5), np.log(rng.choice([150, 4000], count)))).astype(np.float32)


def label(charge: np.ndarray, light: np.ndarray, noise: np.ndarray) -> Labels:
    """Say which pixels a finder should flag, given the charge, light and noise in each."""
    bad = charge > np.maximum(CLEAR * noise, FRACTION * light)
    good = charge < np.maximum(ABSENT * noise, FRACTION / 4 * light)
    return Labels(bad, (bad | good) & ~np.isnan(light))
