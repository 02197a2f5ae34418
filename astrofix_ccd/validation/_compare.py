"""Sections 5.1 to 5.3 of the paper, on any frame: hide pixels, repair them, and compare."""

from collections.abc import Callable
from typing import Any

import numpy as np
from astropy.table import Table
from scipy import ndimage

from .._ccd.arrays import as_mask, split
from .._ccd.uncertainty import read_uncertainty
from .._checks import check_integer, check_number
from .._models.frame import Frame
from .._models.interface import ModelHolder
from .._models.noise_law import NoiseLaw, measure_law
from .._progress import with_progress
from .._public_models import AdaptiveModel, StationaryModel
from ._methods import apply, convolution, median, name_methods
from ._simulate import hide

METHODS = ("adaptive", "stationary", "stretched", "convolution", "median")
BINS = np.linspace(-20, 20, 81)
MAP, MAP_CONTEXT, MAP_STEP = 25, 100, 5  # a map's side, its margin, and pixels between its probes


def compare_methods(
    ccd: Any,
    *,
    pattern: Any = "scatter",
    fraction: float = 0.01,
    methods: Any = None,
    n_repeats: int = 1,
    gain: float | None = None,
    seed: int = 0,
    progress: bool = True,
) -> Table:
    """Hide pixels of a frame, repair them in several ways, and measure the residuals.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData` or array
        A 2-D image. Its own bad pixels are left out.
    pattern : {"scatter", "tracks", "columns"} or array_like, optional
        What to hide, or your own mask.
    fraction : float, optional
        The share of pixels that a named pattern hides.
    methods : list or dict, optional
        Any of "adaptive", "stationary", "stretched", "convolution" (a Gaussian of sigma 1) and
        "median" (5 x 5), which together are the default; model objects; and callables
        ``method(data, mask)`` that return the repaired array. A dict gives them labels.
    n_repeats : int, optional
        The number of times to draw the pattern. Named models are trained afresh each time.
    gain : float, optional
        Electrons per data unit, for the shot noise. Without it the noise is the image's
        uncertainty, or else is measured from the image.
    seed : int, optional
        Seeds the pattern.
    progress : bool, optional
        Show a progress bar, if there is a terminal.

    Returns
    -------
    `~astropy.table.Table`
        A row per method. ``source_error`` is the mean absolute residual over the shot noise, for
        the ``n_source`` hidden pixels 10 sigma above the background, ``source_bias`` is their
        summed residual over their summed signal, and ``source_coverage`` is the share within our
        one-sigma uncertainty. ``sky_error``, ``n_sky`` and ``sky_coverage`` are the same for sky.
        Pixels that a method leaves NaN count as the sky level, and in ``n_unfilled``.
        ``histogram`` and ``residual_map`` are for `plot_comparison`.
    """
    chosen = name_methods(methods, METHODS)
    check_number("fraction", fraction, 1e-9, 0.9)
    rng = np.random.default_rng(check_integer("seed", seed, 0))
    truth = _truth(ccd)
    frame, bad = Frame(truth), np.isnan(truth)
    sky, sigma = frame.level
    noise = _shot_noise(ccd, frame, gain)
    smooth = ndimage.median_filter(np.where(bad, sky, truth), 3)  # a hot pixel is not a source
    source = (truth > sky + 10 * sigma) & (smooth > sky + 3 * sigma)
    plain = smooth <= sky + sigma
    masks = [
        ~bad
        & (
            hide(bad.shape, pattern, fraction, rng)
            if isinstance(pattern, str)
            else as_mask("pattern", pattern, bad.shape)
        )
        for _ in range(check_integer("n_repeats", n_repeats, 1))
    ]
    index = np.concatenate([np.flatnonzero(mask) for mask in masks])
    if not len(index):
        raise ValueError("pattern hides no good pixel; hide more")
    on_source, on_sky = source.ravel()[index], plain.ravel()[index]
    box = _map_box(smooth, source)

    rows = []
    for label, method in with_progress(chosen.items(), len(chosen), progress):
        fills, sigmas = [], []
        for mask in masks:
            ready = _prepare(method, np.where(mask, np.nan, truth))
            repaired, errors = apply(ready, truth, mask | bad, want_sigma=True)
            fills.append(repaired[mask])
            sigmas.append(np.full(mask.sum(), np.nan) if errors is None else errors[mask])
        fill, stated = np.concatenate(fills), np.concatenate(sigmas)
        residual = np.where(np.isfinite(fill), fill, sky) - truth.ravel()[index]
        scaled = residual / noise.ravel()[index]
        covered = np.where(np.isnan(stated).all(), np.nan, np.abs(residual) < stated)
        rows.append(
            {
                "method": label,
                "n_source": int(on_source.sum()),
                "source_error": _mean(np.abs(scaled[on_source])),
                "source_bias": _mean(residual[on_source])
                / _mean(truth.ravel()[index][on_source] - sky),
                "source_coverage": _mean(covered[on_source]),
                "n_sky": int(on_sky.sum()),
                "sky_error": _mean(np.abs(scaled[on_sky])),
                "sky_coverage": _mean(covered[on_sky]),
                "n_unfilled": int(np.count_nonzero(~np.isfinite(fill))),
                "histogram": np.histogram(scaled[on_source], BINS)[0],
                "residual_map": _residual_map(ready, truth, box) / noise[box],
            }
        )
    meta = {"bins": BINS.tolist(), "stamp": (truth[box] - sky).tolist(), "seed": seed}
    table = Table(rows, meta=meta)
    for column in table.itercols():
        if column.dtype.kind == "f":
            column.format = ".3f"
    table.pprint_exclude_names = ("histogram", "residual_map")
    return table


def _truth(ccd: Any) -> np.ndarray:
    data, mask = split(ccd)
    if data.ndim != 2:
        raise ValueError(f"ccd must have two axes, not shape {data.shape}; choose one plane")
    truth = np.array(data, float, order="C")
    truth[np.isinf(truth) if mask is None else mask | np.isinf(truth)] = np.nan
    if np.isnan(truth).all():
        raise ValueError("ccd has no good pixel to compare with")
    return truth


def _shot_noise(ccd: Any, frame: Frame, gain: float | None) -> np.ndarray:
    law = measure_law(frame)
    if gain is not None:
        gain = check_number("gain", getattr(gain, "value", gain), 1e-30)
        law = NoiseLaw(law.sky, law.sigma, 1 / (gain * law.sigma))
    noise = np.empty_like(frame.data)
    law.write_sigmas(frame.data, noise)
    if gain is None and (stated := read_uncertainty(ccd)) is not None:
        sigma = stated.sigma(..., noise.dtype)
        np.copyto(noise, sigma, where=(sigma > 0) & (sigma < np.inf))
    return noise


def _prepare(method: Any, damaged: np.ndarray) -> Any:
    """Return a named method as a callable, or as a model that never saw the hidden pixels."""
    makers: dict[str, Callable[[], Any]] = {
        "adaptive": lambda: AdaptiveModel.train(damaged),
        "stationary": lambda: StationaryModel.train(damaged),
        "stretched": lambda: StationaryModel.train(damaged, stretched=True),
        "convolution": lambda: convolution,
        "median": lambda: median,
    }
    return makers[method]() if isinstance(method, str) else method


def _map_box(smooth: np.ndarray, source: np.ndarray) -> tuple[slice, ...]:
    """Return a box round a bright source, but not the brightest, which may be saturated."""
    peaks = np.flatnonzero(source & (smooth == ndimage.maximum_filter(smooth, MAP)))
    peaks = peaks[np.argsort(smooth.ravel()[peaks])] if len(peaks) else np.array([smooth.argmax()])
    centre = np.unravel_index(peaks[int(0.85 * len(peaks))], smooth.shape)
    starts = [max(min(c - MAP // 2, n - MAP), 0) for c, n in zip(centre, smooth.shape, strict=True)]
    return tuple(slice(start, start + MAP) for start in starts)


def _residual_map(method: Any, truth: np.ndarray, box: tuple[slice, ...]) -> np.ndarray:
    """Return fill minus truth with each pixel of the box hidden in turn."""
    local = isinstance(method, ModelHolder) or method in (convolution, median)
    margin = MAP_CONTEXT if local else max(truth.shape)  # a user's method may need it all
    around = tuple(slice(max(s.start - margin, 0), s.stop + margin) for s in box)
    inner = tuple(
        slice(s.start - a.start, s.stop - a.start) for s, a in zip(box, around, strict=True)
    )
    cutout = truth[around]
    residuals = np.full(cutout.shape, np.nan)
    for y, x in np.ndindex(MAP_STEP, MAP_STEP):
        mask = np.zeros(cutout.shape, bool)
        mask[inner][y::MAP_STEP, x::MAP_STEP] = True
        residuals[mask] = (apply(method, cutout, mask | np.isnan(cutout))[0] - cutout)[mask]
    return residuals[inner]


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else np.nan
