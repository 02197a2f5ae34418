"""Simulated cosmic rays and hot pixels.

Groom (2002, Exp. Astron. 14, 45) sorts hits into straight muon tracks, wandering electrons and
spots. Their charge diffuses by a fraction of a pixel, more so the deeper it was freed.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

SIDE = 25  # of the square that holds one hit
N_STEPS = 24  # points along a track
CLEAR, ABSENT = 4.0, 1.5  # sigmas of charge above which a pixel is bad, and below which it is good
SHARE = 0.12  # a pixel on a source is bad once the charge passes this share of its light


class Labels(NamedTuple):
    bad: np.ndarray
    importance: np.ndarray  # 0 where either answer will do


def simulate_hits(count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return squares that each hold one hit, with its brightest pixel 1."""
    length = np.where(
        rng.rand(count) < 0.35, rng.rand(count), rng.exponential(4, count).clip(0, 20)
    )
    bend = np.where(rng.rand(count) < 0.4, rng.rand(count) * 0.1 * length**0.5 * 2, 0)
    angles = rng.rand(count, 1) * 2 * np.pi + np.cumsum(
        bend[:, None] * rng.randn(count, N_STEPS), 1
    )
    path = np.cumsum([np.sin(angles), np.cos(angles)], axis=2) * length[:, None] / N_STEPS
    path += rng.rand(2, count, 1) - path.mean(axis=2, keepdims=True) + SIDE // 2
    charge = np.exp(rng.uniform(0.3, 1.3, (count, 1)) * rng.randn(count, N_STEPS))
    depth = np.linspace(rng.rand(count), 1, N_STEPS).T
    diffusion = 0.05 + rng.uniform(0.05, 0.6, (count, 1)) * depth**0.5
    edges = special.ndtr((np.arange(SIDE + 1) - path[..., None]) / diffusion[..., None])
    along_y, along_x = np.diff(edges).astype(np.float32)
    hits = (along_y * charge[..., None].astype(np.float32)).swapaxes(1, 2) @ along_x

    # A hot pixel is alone, or in an infrared array leaks into the four beside it.
    hot, middle = np.flatnonzero(rng.rand(count) < 0.25), SIDE // 2
    leak = np.where(rng.rand(len(hot)) < 0.3, rng.uniform(0.005, 0.04, len(hot)), 0)[:, None]
    hits[hot] = 0
    hits[hot, middle - 1 : middle + 2, middle] = hits[hot, middle, middle - 1 : middle + 2] = leak
    hits[hot, middle, middle] = 1
    # Poor charge transfer leaves a tail.
    tail = np.where(rng.rand(count) < 0.2, rng.rand(count) * 0.12, 0).astype(np.float32)
    hits[:, 1:] += tail[:, None, None] * hits[:, :-1]
    return hits / hits.max(axis=(1, 2), keepdims=True)


def draw_amplitudes(count: int, rng: np.random.RandomState) -> np.ndarray:
    """Return the heights of hits' brightest pixels, in sigmas of the sky."""
    return np.exp(rng.uniform(np.log(5), np.log(rng.choice([150, 4000], count)))).astype(np.float32)


def label(charge: np.ndarray, light: np.ndarray, noise: np.ndarray) -> Labels:
    """Say which pixels a finder should flag, given the charge, light and noise in each."""
    bad = charge > np.maximum(CLEAR * noise, SHARE * light)
    good = charge < np.maximum(ABSENT * noise, SHARE / 4 * light)
    return Labels(bad, (bad | good) & ~np.isnan(light))
