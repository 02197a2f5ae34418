"""Lay bad pixels over sources, and add faint stars to lay them over."""

import numpy as np
from scipy import ndimage

from .._core.windows import cut_windows
from ._sources import Scene, Sources

PATTERNS = ("peak", "flank", "cross", "column", "two columns")
ADDED_SNRS = (5, 10, 20)
TEMPLATE_SNR = 3 * max(ADDED_SNRS)  # so that a dimmed copy brings little noise of its own


def standard_pattern(name: str, width: int) -> np.ndarray:
    """Return a stamp, as a row, that is True at the pixels to hide."""
    dy, dx = np.mgrid[:width, :width].reshape(2, -1) - width // 2
    shapes = (
        (dx == 0) & (dy == 0),
        (dx == 1) & (np.abs(dy) <= 1),
        np.abs(dx) + np.abs(dy) <= 1,
        dx == 0,
        (dx == 0) | (dx == 1),
    )
    return shapes[PATTERNS.index(name)]


def mask_patterns(mask: np.ndarray, count: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return stamps of a mask, each with a bad pixel on or beside its centre.

    A border or a dead region is left out, since no star survives in one.
    """
    pixels = rng.choice(np.flatnonzero(mask), 4 * count + 200)
    wide = (
        cut_windows(mask * np.float32(1), pixels, width + 2).reshape(-1, width + 2, width + 2) > 0
    )
    wide = wide[wide.mean(axis=(1, 2)) < 0.3]
    shifts = rng.integers(3, size=(len(wide), 2))
    stamps = [one[y : y + width, x : x + width] for one, (y, x) in zip(wide, shifts, strict=True)]
    return np.resize(np.array(stamps, bool), (count, width**2))


def stamp_pixels(sources: Sources, nx: int) -> np.ndarray:
    """Return the flat index of every pixel of each stamp."""
    offsets = np.arange(sources.width) - sources.width // 2
    return sources.pixels[:, None] + np.add.outer(offsets * nx, offsets).ravel()


def blank_places(scene: Scene, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return, in random order, pixels of even x and y amid whole, empty sky."""
    (ny, nx), step = scene.heights.shape, width + 3
    y, x = np.mgrid[step // 4 * 2 + 2 : ny - step : step, step // 4 * 2 + 2 : nx - step : step]
    places = rng.permutation((y * nx + x).ravel())
    smooth = cut_windows(ndimage.uniform_filter(scene.patched, 3), places, width - 2)
    whole = ~np.isnan(cut_windows(scene.heights, places, 7)).any(axis=1)
    return places[whole & (np.abs(smooth).max(axis=1) < 2)]


def dimmed_copies(stars: Sources, places: np.ndarray, nx: int) -> tuple[Sources, np.ndarray]:
    """Return copies of the cleanest bright stars at these places, and the light of each."""
    stars = stars.take(stars.snr > TEMPLATE_SNR)
    models = stars.flux[:, None] * stars.shapes[:, 0]
    light = np.where(np.isnan(stars.stamps), models, stars.stamps)
    cleanest = np.argsort(np.abs(light - models).sum(axis=1) / stars.flux)[:8]
    rows = np.resize(cleanest, len(places) if len(cleanest) else 0)
    copies, places = stars.take(rows), places[: len(rows)]
    gains = np.resize(np.repeat(ADDED_SNRS, max(len(cleanest), 1)), len(rows)) / copies.snr
    half = stars.width // 2
    radii = np.hypot(*np.mgrid[-half : half + 1, -half : half + 1]).ravel()
    fade = np.clip((half + 0.5 - radii) / 3, 0, 1)
    places = places + copies.pixels // nx % 2 * nx + copies.pixels % nx % 2  # keeps their colours
    copies = copies._replace(pixels=places, flux=copies.flux * gains)
    return copies, light[rows] * gains[:, None] * fade
