"""How a pixel's noise grows with its value, from stated errors or from the frame itself."""

from typing import NamedTuple

import numpy as np

from .._core.windows import cut_windows
from .._threads import map_chunks, map_threads, slices
from .adaptive.structure import Structure
from .frame import Frame

FAR_ABOVE = 9  # a stated variance this many times what its value explains begins to count less
FLAT_ERROR = 0.03  # the share of a source's value that a flat field may add to its error
BAND = 2**17  # pixels worked on at a time, to bound memory


class NoiseLaw(NamedTuple):
    """variance = sigma^2 (1 + shot (x - sky) / sigma), where x is above the sky."""

    sky: float
    sigma: float
    shot: float

    def relative_variance(self, values: np.ndarray) -> np.ndarray:
        """Return the variance at these values, in units of the sky's."""
        return 1 + self.shot * np.fmax((values.astype(float) - self.sky) / self.sigma, 0)

    def write_sigmas(self, data: np.ndarray, out: np.ndarray, n_threads: int = 1) -> None:
        """Write the noise of every pixel of a frame into ``out``."""
        limits = np.finfo(out.dtype)

        def write(rows: slice) -> None:
            values = data[rows] - self.sky
            values *= min(self.shot / self.sigma, float(limits.max))
            np.fmax(values, 0, out=values)
            np.sqrt(np.add(values, 1, out=values), out=values)
            np.multiply(values, max(self.sigma, float(limits.tiny)), out=out[rows])

        map_threads(write, _bands(data), n_threads)


def measure_law(frame: Frame) -> NoiseLaw:
    """Estimate the law with a filter that passes noise and removes all but the finest structure."""
    sky, sigma = frame.level
    fourth_difference = np.array([1, -4, 6, -4, 1]) / 70**0.5
    windows = frame.level.in_sigmas(frame.windows(frame.derived(Structure).draw(4000).pixels, 5))
    windows = windows[windows.min(axis=1) > 3]
    if len(windows) < 20:
        return NoiseLaw(sky, sigma, 0.0)
    weights = np.outer(fourth_difference, fourth_difference).ravel()
    variances = (windows * weights).sum(axis=1) ** 2 / 0.455  # the median of chi squared
    shot = np.median((variances - 1) / (windows * weights**2).sum(axis=1))
    # Undersampled stars leak through the filter, but one electron is seldom above the sky's noise.
    return NoiseLaw(sky, sigma, float(np.clip(shot, 0, 1)))


class StatedErrors:
    """A frame's own standard deviations. Those that are NaN, zero or negative say nothing."""

    def __init__(self, data: np.ndarray, sigma: np.ndarray) -> None:
        self.data, self.sigma = data, sigma
        index = Frame(data).sample(2**16)
        values, errors = data.ravel()[index].astype(float), sigma.ravel()[index].astype(float)
        stated = (errors > 0) & (errors < np.inf)
        self.law = _fit_law(values[stated], errors[stated]) if stated.any() else None

    def excess_variance(self) -> np.ndarray | None:
        """Return each pixel's variance beyond what its value explains, or None if none has any."""
        if self.law is None:
            return None
        plane = None
        for rows in _bands(self.data):
            index = np.flatnonzero(self.sigma[rows] / FAR_ABOVE**0.5 > self.law.sigma)
            index += rows.start * self.data.shape[1]
            values = self.data.ravel()[index].astype(float)
            flat = np.minimum(FLAT_ERROR * np.abs(values - self.law.sky) / self.law.sigma, 1e15)
            explained = self.law.relative_variance(values) + flat**2
            excess = self._relative(self.sigma.ravel()[index]) - FAR_ABOVE * explained
            if (excess > 0).any():
                plane = np.zeros(self.data.shape, np.float32) if plane is None else plane
                plane.ravel()[index] = np.fmax(excess, 0)
        return plane

    def noise_at(self, index: np.ndarray, fills: np.ndarray, n_threads: int) -> np.ndarray:
        """Return the error that these pixels would have been given, judged by their neighbours."""
        law = self.law
        if law is None:
            return np.zeros(len(index))

        def noise(part: slice) -> np.ndarray:
            values, errors = (cut_windows(a, index[part], 5) for a in (self.data, self.sigma))
            ratios = self._relative(errors) / law.relative_variance(values)
            ratios[np.isnan(values) | ~(errors > 0)] = np.nan
            ratios.sort(axis=1)
            count = np.count_nonzero(ratios == ratios, axis=1)
            local = np.where(count > 2, ratios[np.arange(len(count)), (count - 1) // 2], 1)
            return law.sigma * np.sqrt(local * law.relative_variance(fills[part]))

        return map_chunks(noise, np.empty(len(index)), 4096, n_threads)

    def _relative(self, errors: np.ndarray) -> np.ndarray:
        assert self.law is not None
        return (np.minimum(errors.astype(float), 1e15 * self.law.sigma) / self.law.sigma) ** 2


def _fit_law(values: np.ndarray, errors: np.ndarray) -> NoiseLaw:
    sky, sigma = float(np.median(values)), float(np.median(errors))
    bright = values > sky + 5 * sigma
    if not bright.any():
        return NoiseLaw(sky, sigma, 0.0)
    variances = (np.minimum(errors[bright], 1e15 * sigma) / sigma) ** 2
    slopes = (variances - 1) / ((values[bright] - sky) / sigma)
    # The bound keeps a few wild pixels from explaining their own errors.
    bound = 10 if np.count_nonzero(bright) < 50 else 1e3
    return NoiseLaw(sky, sigma, float(np.clip(np.median(slopes), 0, bound)))


def _bands(data: np.ndarray) -> list[slice]:
    return slices(len(data), 1 + BAND // data.shape[1])
