"""Turn another exposure into this one, by difference imaging (Alard & Lupton 1998; Bramich 2008).

A small kernel k minimises sum w (x - k * r - b)^2 over bright pixels, where x is this exposure and
r the other. It takes up the shift within a pixel, the seeing, the clouds and the exposure time.
Faint pixels are left out, since the noise of r would flatten the kernel.
"""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._image.mosaic import BAYER, MONO
from .._image.sampling import spread_indices
from .._image.windows import cut
from . import parameters
from .alignment import Alignment
from .exposure import Exposure


class Match(NamedTuple):
    """One other exposure's prediction of this one, in this one's sigmas."""

    light: np.ndarray
    error: np.ndarray  # that it has from the other's own fills and gaps
    variance: float  # of its misfit, over what this exposure's own noise would give


def move(
    image: np.ndarray, alignment: Alignment, shape: tuple[int, ...], order: int, outside: float
) -> np.ndarray:
    """Return the other's image on this one's pixels, if possible without blurring its stars."""
    whole = alignment.whole_pixels(shape)
    if whole is None or whole.matrix[0, 1] or np.abs(whole.matrix).max() != 1:
        matrix, offset = whole or alignment
        return ndimage.affine_transform(
            image, matrix, offset, shape, order=order * (whole is None), cval=outside
        )
    moved = np.full(shape, outside, image.dtype)
    places = [
        (step * np.arange(side) + start).astype(np.intp)
        for step, side, start in zip(np.diag(whole.matrix), shape, whole.offset, strict=True)
    ]
    inside = [
        np.flatnonzero((at >= 0) & (at < side))
        for at, side in zip(places, image.shape, strict=True)
    ]
    if all(map(len, inside)):
        box = tuple(slice(rows[0], rows[-1] + 1) for rows in inside)
        moved[box] = image[places[0][inside[0]]][:, places[1][inside[1]]]
    return moved


def match(target: Exposure, shot: float, other: Exposure, alignment: Alignment) -> Match | None:
    """Return the other's prediction of ``target``, or None if its sources are not the same."""
    moved = move(other.cleaned.snr, alignment, target.shape, 3, 0)
    error = move(other.cleaned.error, alignment, target.shape, 1, parameters.UNKNOWN)
    wings = [ndimage.uniform_filter(moved, side) for side in parameters.WIDE_BOXES]
    pixels, peaks = _bright_pixels(target, moved, error)
    if len(pixels) < parameters.FEWEST_FIT_PIXELS:
        return None
    values = target.snr.ravel()[pixels].astype(float)
    windows = cut(moved, pixels, parameters.KERNEL_WIDTH)
    design = np.column_stack(
        [windows, *(wing.ravel()[pixels] for wing in wings), np.ones(len(pixels))]
    )
    variances = 1 + shot * np.maximum(values, 0) + (parameters.FIT_ERROR * peaks) ** 2
    common = _fit_kernel(design, values, variances, None)

    # Each colour of a mosaic has its own focus, and sees other colours through the shift.
    mosaic = target.frame.mosaic if target.frame.mosaic == BAYER else MONO
    colours = mosaic.colour_at(pixels, target.shape[1])
    light = np.empty_like(moved)
    for lattice, colour in mosaic.lattices(target.shape):
        rows = colours == colour
        own = (
            common
            if mosaic == MONO
            else _fit_kernel(design[rows], values[rows], variances[rows], common)
        )
        light[lattice] = _correlate(moved, own[: windows.shape[1]], lattice)
        for wing, weight in zip(wings, own[windows.shape[1] :].astype(np.float32), strict=False):
            light[lattice] += weight * wing[lattice]

    misses = np.abs(values - light.ravel()[pixels])
    clear = values > max(np.median(values), parameters.BRIGHT_SNR)
    if not clear.any() or np.median(misses[clear] / values[clear]) > parameters.MOST_MISFIT:
        return None
    error = _correlate(error, np.maximum(common[: windows.shape[1]], 0) + 1e-3, np.s_[::1, ::1])
    variance = (
        np.median(misses**2 / (1 + shot * np.maximum(values, 0))) / 0.455
    )  # chi-squared's median
    return Match(light, error, float(variance))


def _correlate(image: np.ndarray, kernel: np.ndarray, lattice: tuple[slice, slice]) -> np.ndarray:
    """Return the image under a flattened kernel, at the pixels of a lattice."""
    width, (ny, nx) = parameters.KERNEL_WIDTH, image.shape
    padded = np.pad(image, width // 2, "edge")
    total = np.zeros_like(image[lattice])
    term = np.empty_like(total)
    for (y, x), weight in np.ndenumerate(kernel.reshape(width, width).astype(np.float32)):
        total += np.multiply(padded[y : y + ny, x : x + nx][lattice], weight, out=term)
    return total


def _bright_pixels(
    target: Exposure, moved: np.ndarray, error: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return sound pixels on this exposure's sources, and the height of the peak near each."""
    smooth = target.smooth
    pixels = np.flatnonzero(smooth > min(parameters.BRIGHT_SNR, max(smooth.max() / 10, 1.5)))
    pixels = pixels[spread_indices(len(pixels), 4 * parameters.FIT_PIXELS)]
    width = parameters.KERNEL_WIDTH
    errors, lights = cut(error, pixels, width).max(axis=1), cut(moved, pixels, width).max(axis=1)
    sound = target.frame.data.ravel()[pixels] < target.frame.saturation.onset
    sound &= errors < 2 + 2 * parameters.FIT_ERROR * np.abs(lights)
    pixels = pixels[sound]
    brightest = np.argsort(-smooth.ravel()[pixels], kind="stable")[: parameters.FIT_PIXELS]
    pixels = np.sort(pixels[brightest])
    return pixels, np.fmax.reduce(cut(smooth, pixels, width), axis=1)


def _fit_kernel(
    design: np.ndarray, values: np.ndarray, variances: np.ndarray, prior: np.ndarray | None
) -> np.ndarray:
    """Fit (n, k) terms by reweighted least squares, since some sources have changed.

    A ridge worth a few pixels' noise holds the kernel to ``prior``, or to zero.
    """
    prior = np.zeros(design.shape[1]) if prior is None else prior
    ridge = np.eye(len(prior)) * (1 + 30 * prior.any())
    weights = 1 / variances
    for _ in range(6 * (len(values) > 0)):
        weighted = design * weights[:, None]
        kernel = prior + np.linalg.solve(
            weighted.T @ design + ridge, weighted.T @ (values - design @ prior)
        )
        squares = (values - design @ kernel) ** 2 / variances
        scale = max(np.median(squares) / 0.455, 0.1)
        weights = 1 / variances / (1 + squares / scale / parameters.OUTLIER**2)
    return kernel if len(values) else prior
