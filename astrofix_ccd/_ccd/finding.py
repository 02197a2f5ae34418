"""`find_bad_pixels`: the hits, hot pixels, dead pixels and bad columns that one frame shows."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._checks import check_number
from .._models.finding.scaled import ScaledFrame
from .._models.finding.single import Screened, find_kinds, screen
from .._models.finding.teaching import teach
from .._models.frame import Frame
from .._models.sampling import spread_indices
from .._threads import report_step, serial_blas
from .arrays import ImageLike, MaskLike, as_mask, in_memory, split, working_copy
from .planes import Geometry, Part, card, plane_number
from .settings import Settings
from .uncertainty import read_uncertainty

SMALLEST = 5  # a narrower plane has too few neighbours to judge a pixel by
MANY_PLANES = 8  # a cube of more is taught on a sample of them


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

    The finder learns from the frame how sharp its real sources are. It needs no gain, read noise,
    PSF or threshold, and it leaves a pixel alone where it cannot tell.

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
    return find_in_image(ccd, unusable, bayer, search, Settings(n_threads=n_threads).threads) > 0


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


def saturation_level(image: Any) -> float:
    """Return the level of an image's SATURATE card, or else infinity."""
    level = card(getattr(image, "meta", {}), "SATURATE")
    return float(level) if isinstance(level, int | float) and level > 1 else np.inf


def find_in_image(
    image: Any, unusable: np.ndarray, bayer: bool | None, search: Search, n_threads: int
) -> np.ndarray:
    """Return the kind of each bad pixel, as _models/finding/kinds.py lists them."""
    found = np.zeros(unusable.shape, np.uint8)
    parts = Geometry.of(image, found.shape, bayer).data_sections()
    with serial_blas(), np.errstate(all="ignore"):
        shared = None
        if len(parts) > MANY_PLANES:
            sample = [
                parts[n] for n in spread_indices(len(parts), 1 + 2**22 // found[parts[0]].size)
            ]
            planes = screened_planes(image, unusable, bayer, search, sample[:256])
            pupils = [screened.pupil for _, screened in planes]
            shared = teach(pupils) if pupils else None
        for part, screened in screened_planes(image, unusable, bayer, search, parts):
            network = shared or teach([screened.pupil])
            found[part] = find_kinds(screened, network, search.caution, n_threads)
    return found


def screened_planes(
    image: Any, unusable: np.ndarray, bayer: bool | None, search: Search, parts: list[Part]
) -> Iterator[tuple[Part, Screened]]:
    (data, own_mask), stated = split(image), read_uncertainty(image)
    mosaic = Geometry.of(image, data.shape, bayer).mosaic
    for part in parts:
        report_step(f"finding bad pixels{plane_number(part)}")
        work = working_copy(data[part])
        work[np.isinf(work) | unusable[part] | (own_mask is not None and own_mask[part])] = np.nan
        frame = Frame(work, mosaic=mosaic)
        if min(work.shape) >= SMALLEST and frame.has_data:
            sigma = None if stated is None else stated.sigma(part, work.dtype)
            scaled = ScaledFrame(frame, sigma, search.saturation or saturation_level(image))
            del work, frame  # a generator would keep them
            yield part, screen(scaled, search.dead, search.caution)
