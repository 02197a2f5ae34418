"""`find_bad_pixels`: the hits, hot pixels, dead pixels and bad columns that one frame shows."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks import RepairWarning, check_number
from .._finding import parameters
from .._finding.search import SMALLEST, Findings, Options, search_frame
from .._image.frame import Frame
from .._image.sampling import spread_indices
from .._image.snr_map import SnrMap
from .._image.sources import Peaks, Sources, find_sources
from .._threads import report_step, serial_blas
from .arrays import ImageLike, MaskLike, as_mask, in_memory, split, working_copy
from .frames import DEBAYERED, describe, is_debayered
from .planes import Geometry, Part, plane_number
from .settings import Settings
from .uncertainty import read_uncertainty

MANY_PLANES = 8  # the sources of a cube of more are judged together, on a sample of its planes


def find_bad_pixels(
    ccd: ImageLike,
    mask: MaskLike | None = None,
    *,
    skip: MaskLike | None = None,
    dead: bool = True,
    caution: float = 0,
    bayer: bool | None = None,
    n_threads: int | None = None,
) -> np.ndarray:
    """Find the cosmic-ray hits, hot pixels, dead pixels and bad columns that one frame shows.

    The finder measures how sharp the frame's own sources are, and flags only what is sharper. It
    needs no gain, read noise, PSF or threshold. If the stars are as sharp as hits, it leaves what
    could be either, and a `RepairWarning` says so.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`, array_like, masked array or `~astropy.units.Quantity`
        The image, in any unit and on any sky level. Its uncertainty is used if it has one, and its
        overscan is not searched.
    mask, skip : array_like, optional
        Pixels that are already known to be bad, and pixels to leave alone. Neither kind is looked
        at, and nor are the image's own masked and non-finite pixels.
    dead : bool, optional
        False keeps to pixels that are too bright.
    caution : float, optional
        From -5 to 10. Each unit multiplies the odds that a pixel needs by e, so a higher value
        flags fewer good pixels and misses more bad ones.
    bayer, n_threads : optional
        As for `fix_pixels`.

    Returns
    -------
    numpy.ndarray
        True at each bad pixel that was found. Pixels that were not looked at are False.

    Examples
    --------
    >>> import numpy as np
    >>> from astrofix_ccd import find_bad_pixels
    >>> image = np.random.default_rng(0).normal(1000, 10, (64, 64))
    >>> image[20, 30], image[40, 10] = 5000, 0
    >>> np.argwhere(find_bad_pixels(image)).tolist()
    [[20, 30], [40, 10]]
    """
    ccd = in_memory(ccd)
    if not isinstance(dead, bool | np.bool_):
        raise TypeError(f"dead must be True or False, not {dead!r:.60}")
    search = Search(bool(dead), check_caution(caution))
    unusable = either(split(ccd)[0].shape, mask, skip)
    found = find_in_image(ccd, unusable, bayer, search, Settings(n_threads=n_threads).threads)
    for message in found.warnings:
        warnings.warn(message, RepairWarning, stacklevel=2)
    return found.kinds > 0


def check_caution(caution: Any) -> float:
    return check_number("caution", caution, -5, 10)


def either(shape: tuple[int, ...], mask: Any, skip: Any) -> np.ndarray:
    """Return the pixels in a user's ``mask`` or ``skip``."""
    given = [as_mask(n, m, shape) for n, m in (("mask", mask), ("skip", skip)) if m is not None]
    return given[0] | given[-1] if given else np.broadcast_to(False, shape)


class Search(NamedTuple):
    """What to look for."""

    dead: bool = True
    caution: float = 0
    saturation: float | None = None  # in the image's unit. The default is its SATURATE card.


class Found(NamedTuple):
    """The kind of each bad pixel, as _finding/kinds.py lists them, and any warnings."""

    kinds: np.ndarray
    warnings: list[str]


def find_in_image(
    image: Any, unusable: np.ndarray, bayer: bool | None, search: Search, n_threads: int
) -> Found:
    kinds, messages = np.zeros(unusable.shape, np.uint8), {}
    geometry = Geometry.of(image, kinds.shape, bayer)
    geometry = geometry._replace(saturation=search.saturation or geometry.saturation)
    parts, options = geometry.data_sections(), Options(search.dead, search.caution, n_threads)
    with serial_blas(), np.errstate(all="ignore"):
        sources = _shared_sources(image, unusable, geometry) if len(parts) > MANY_PLANES else None
        for part, frame, stated in searchable_planes(image, unusable, geometry, parts):
            report_step(f"finding bad pixels{plane_number(part)}")
            if is_debayered(frame, kinds.shape):
                messages["debayered"] = f"The image is {DEBAYERED} Search the raw frame instead."
            found = search_frame(frame, stated, options, sources)
            kinds[part].flat[found.flagged.pixels] = found.flagged.kind
            if found.sources.undersampled and found.n_undecided >= parameters.MANY_UNDECIDED:
                messages.setdefault("undersampled", _cannot_tell(found))
    return Found(kinds, list(messages.values()))


def _cannot_tell(found: Findings) -> str:
    return (
        f"This frame's stars are as sharp as hits (FWHM {found.sources.fwhm:.1f} pixels or less), "
        f"so {found.n_undecided} sharp peaks that could be either were left alone. Other exposures "
        "of the field (others=, --series) would tell them apart, and a mask from darks would show "
        "the hot pixels."
    )


def _shared_sources(image: Any, unusable: np.ndarray, geometry: Geometry) -> Sources | None:
    """A small plane holds too few peaks to tell what its stars look like."""
    parts = geometry.data_sections()
    count = min(1 + 2**22 // max(unusable[parts[0]].size, 1), 256)
    sample = [parts[n] for n in spread_indices(len(parts), count)]
    planes = searchable_planes(image, unusable, geometry, sample)
    peaks = [SnrMap(frame, stated).peaks for _, frame, stated in planes]
    return find_sources(Peaks(*map(np.concatenate, zip(*peaks, strict=True)))) if peaks else None


def searchable_planes(
    image: Any, unusable: np.ndarray, geometry: Geometry, parts: list[Part]
) -> Iterator[tuple[Part, Frame, np.ndarray | None]]:
    """Yield each part that is big enough to search, as a frame, with its stated sigmas."""
    (data, own_mask), stated = split(image), read_uncertainty(image)
    for part in parts:
        work = working_copy(data[part])
        work[np.isinf(work) | unusable[part] | (own_mask is not None and own_mask[part])] = np.nan
        if min(work.shape) >= SMALLEST and (frame := describe(work, geometry)).has_data:
            yield part, frame, None if stated is None else stated.sigma(part, work.dtype)
