"""`cosmicray_gpr`: detect with L.A.Cosmic, and fill with our model."""

from typing import Any

import numpy as np
from astropy import units
from astropy.nddata import CCDData

from .._checks import check_number
from .._models.adaptive.model import Adaptive
from .._models.frame import Frame
from .._models.hits import confirm_hits
from .._models.mosaic import lattices
from .._models.noise_law import measure_law
from .arrays import as_mask, split
from .fix_pixels import Output, repair_image
from .frames import training_frames
from .settings import ModelChoice, Settings

DETECTION_OPTIONS = (
    *("sigclip", "sigfrac", "objlim", "gain", "readnoise", "satlevel", "pssl", "niter", "sepmed"),
    *("cleantype", "fsmode", "psfmodel", "psffwhm", "psfsize", "psfk", "psfbeta", "verbose"),
    *("gain_apply", "inbkg", "invar"),
)
SMALLEST = 7  # the side of L.A.Cosmic's largest median filter


def cosmicray_gpr(
    ccd: Any,
    *,
    model: ModelChoice = "adaptive",
    give_back: bool = True,
    mask: Any = None,
    skip: Any = None,
    grow: float = 0,
    max_radius: float = 32,
    keep_mask: bool = False,
    uncertainty: bool | None = None,
    noise_seed: int | None = None,
    bayer: bool | None = None,
    flag: int | None = None,
    n_threads: int | None = None,
    add_keyword: Any = True,
    **detection: Any,
) -> Any:
    """Find cosmic rays with L.A.Cosmic, and repair them along with any other bad pixels.

    Unlike `ccdproc.cosmicray_lacosmic`, this leaves the unit and every good pixel as they were.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`, array, masked array or `~astropy.units.Quantity`
        The image.
    model : {"adaptive", "stationary"}, `AdaptiveModel` or `StationaryModel`, optional
        The model that fills the hits.
    give_back : bool, optional
        On stars, L.A.Cosmic flags good neighbours along with a hit. By default, a flagged pixel
        that is not significantly above its prediction keeps its value.
    mask, skip, grow, max_radius, keep_mask, uncertainty, noise_seed, bayer, flag : optional
        As for `fix_pixels`.
    n_threads, add_keyword : optional
        As for `fix_pixels`.
    **detection
        The options of `ccdproc.cosmicray_lacosmic`, with its defaults: ``sigclip``, ``gain``,
        ``readnoise``, ``satlevel``, ``objlim`` and the rest. They serve detection only, so
        ``gain_apply`` has no effect.

    Returns
    -------
    `~astropy.nddata.CCDData`, or the kind of array that was given
        As from `fix_pixels`.
    """
    settings = Settings(model, grow, max_radius, noise_seed, n_threads)
    output = Output(keep_mask, uncertainty, flag, add_keyword)
    shape = split(ccd)[0].shape
    bad = np.zeros(shape, bool) if mask is None else as_mask("mask", mask, shape)
    unusable = bad if skip is None else bad | as_mask("skip", skip, shape)
    hits = find_hits(ccd, unusable, bayer, settings, detection, give_back=give_back)
    repair = repair_image(ccd, bad | hits, skip, bayer, settings, output)
    repair.announce()
    return output.wrap(ccd, repair)


def check_detection(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if name not in DETECTION_OPTIONS:
            raise TypeError(
                f"{name!r} is not an option; L.A.Cosmic's are {', '.join(DETECTION_OPTIONS)}"
            )
        if name in ("gain", "readnoise", "sigclip", "sigfrac", "objlim"):
            check_number(name, getattr(value, "value", value), 1e-30 if name == "gain" else 0)


def find_hits(
    image: Any,
    unusable: np.ndarray,
    bayer: bool | None,
    settings: Settings,
    options: dict[str, Any],
    *,
    give_back: bool = True,
    measure_noise: bool = False,
) -> np.ndarray:
    """Return the mask of hits. ``measure_noise`` takes the place of a gain and a read noise."""
    check_detection(options)
    hits = np.zeros(unusable.shape, bool)
    model = settings.engine if isinstance(settings.engine, Adaptive) else None
    for frame, part, lattice in (
        (w.part(l), p, l)
        for w, p in training_frames(image, bayer, unusable)
        for l in lattices(w.data.shape, w.mosaic)
    ):
        if min(frame.data.shape) < SMALLEST:
            continue
        here = {name: _for_part(name, value, hits.shape, part) for name, value in options.items()}
        with np.errstate(all="ignore"):
            index = np.flatnonzero(_detect(frame, here, measure_noise))
        if give_back and len(index):
            index = index[confirm_hits(frame, index, model, settings.threads)]
        hits[part][lattice].flat[index] = True
    return hits


def _for_part(name: str, value: Any, shape: tuple[int, ...], part: Any) -> Any:
    if isinstance(value, CCDData):
        value = value.data
    if isinstance(value, units.Quantity):
        value = value.value
    if name in ("inbkg", "invar") and value is not None:
        if np.shape(value) not in ((), shape, shape[-2:]):
            raise ValueError(f"{name} has shape {np.shape(value)}, but the image has shape {shape}")
        return np.array(np.broadcast_to(value, shape)[part], np.float32)
    return value


def _detect(frame: Frame, options: dict[str, Any], measure_noise: bool) -> np.ndarray:
    from ccdproc import cosmicray_lacosmic  # slow to import

    missing = np.isnan(frame.data)
    data = np.where(missing, frame.level.sky, frame.data)
    if measure_noise:  # in sigmas, so that any unit suits L.A.Cosmic's float32
        saturation = frame.level.in_sigmas(np.array([options.get("satlevel", 65535.0)], float))[0]
        options = options | {
            "invar": np.minimum(measure_law(frame).relative_variance(data), 1e30).astype(
                np.float32
            ),
            "satlevel": saturation if saturation > 10 else np.inf,
        }
        data = frame.level.in_sigmas(data)
    data = np.clip(data, -1e30, 1e30).astype(np.float32)
    found = cosmicray_lacosmic(CCDData(data, unit="adu", mask=missing.copy()), **options)
    return found.mask & ~missing
