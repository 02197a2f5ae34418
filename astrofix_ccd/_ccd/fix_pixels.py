"""`fix_pixels`: an image in, and a repaired image of the same kind out."""

import copy
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from astropy import units
from astropy.nddata import CCDData, StdDevUncertainty
from astropy.utils.masked import Masked
from numpy.typing import ArrayLike

from .arrays import ImageLike, KeptKind, MaskLike, as_mask, in_memory, split
from .flags import check_flag, new_flags
from .header import KeywordLike, check_add_keyword, new_meta
from .planes import Geometry
from .repair import Repair, repair_array
from .settings import ModelChoice, Seed, Settings
from .uncertainty import read_uncertainty


@overload
def fix_pixels(
    ccd: KeptKind,
    mask: MaskLike | None = ...,
    *,
    model: ModelChoice = ...,
    skip: MaskLike | None = ...,
    grow: float = ...,
    max_radius: float = ...,
    keep_mask: bool = ...,
    uncertainty: bool | None = ...,
    noise_seed: Seed | None = ...,
    bayer: bool | None = ...,
    flag: int | None = ...,
    n_threads: int | None = ...,
    add_keyword: KeywordLike = ...,
) -> KeptKind: ...
@overload
def fix_pixels(
    ccd: ArrayLike,
    mask: MaskLike | None = ...,
    *,
    model: ModelChoice = ...,
    skip: MaskLike | None = ...,
    grow: float = ...,
    max_radius: float = ...,
    keep_mask: bool = ...,
    uncertainty: bool | None = ...,
    noise_seed: Seed | None = ...,
    bayer: bool | None = ...,
    flag: int | None = ...,
    n_threads: int | None = ...,
    add_keyword: KeywordLike = ...,
) -> np.ndarray: ...
def fix_pixels(
    ccd: ImageLike,
    mask: MaskLike | None = None,
    *,
    model: ModelChoice = "adaptive",
    skip: MaskLike | None = None,
    grow: float = 0,
    max_radius: float = 32,
    keep_mask: bool = False,
    uncertainty: bool | None = None,
    noise_seed: Seed | None = None,
    bayer: bool | None = None,
    flag: int | None = None,
    n_threads: int | None = None,
    add_keyword: KeywordLike = True,
) -> CCDData | np.ndarray:
    """Repair bad pixels by Gaussian process regression.

    The image's own mask, ``mask`` and all non-finite pixels are repaired. Every other pixel keeps
    its value exactly, and the input is never altered.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`, array_like, masked array or `~astropy.units.Quantity`
        The image. With more than two axes it is repaired plane by plane, and an H x W x 3 array
        is three planes. A lazy array, such as dask's, is computed.
    mask : array_like, optional
        Further bad pixels, marked True or non-zero. A 2-D mask applies to every plane.
    model : {"adaptive", "stationary"}, `AdaptiveModel` or `StationaryModel`, optional
        A name trains that model on each plane, or once for a cube of over 64 planes of up to a
        megapixel. A model object is used as it is.
    skip : array_like, optional
        Pixels to neither repair nor use, such as saturated cores. They come back masked.
    grow : float, optional
        Also repair pixels within this distance of a bad one: 1 adds four neighbours, 1.5 eight.
    max_radius : float, optional
        Parts of the mask that hold a disc of this radius stay masked, with a `RepairWarning`.
    keep_mask : bool, optional
        Leave repaired pixels masked. By default they are unmasked, so later steps use them.
    uncertainty : bool, optional
        By default the result has an uncertainty if the input has one, in the same class and unit.
        True makes one from the frame where there is none, and False leaves it off.
    noise_seed : int, optional
        Fill with a draw from the predictive distribution, not with its expectation, so that a
        repaired region is as noisy as its surroundings. The fills of a hole are drawn jointly, and
        one seed gives each image and plane its own noise.
    bayer : bool, optional
        Treat the image as a mosaic of colours, or not. By default a Bayer or X-Trans pattern is
        recognised from the pixels, or else from BAYERPAT.
    flag : int, optional
        The value of a bit (1, 2, 4, ...) to set in ``flags`` at repaired pixels. Without it,
        flags from an earlier repair are added to, and any others are copied unchanged.
    n_threads : int, optional
        The default is every core that this process may use. It changes no bit of the result.
    add_keyword : bool, str, dict or `ccdproc.Keyword`, optional
        As in ccdproc: True records the model and the counts in the header, False records nothing,
        and anything else is recorded in their place.

    Returns
    -------
    `~astropy.nddata.CCDData`, or the kind of array that was given
        Integers become the smallest float that holds them. ``flags`` is 1 where a pixel was
        repaired, and there the uncertainty is the expected error against what it would have read.

    References
    ----------
    Zhang, H. & Brandt, T. D. 2021, AJ, 162, 139.

    Examples
    --------
    >>> import numpy as np
    >>> from astrofix_ccd import fix_pixels
    >>> image = np.full((20, 20), 100.0)
    >>> image[5, 5] = np.nan
    >>> float(fix_pixels(image)[5, 5])
    100.0
    """
    settings = Settings(model, grow, max_radius, noise_seed, n_threads)
    output = Output(keep_mask, uncertainty, flag, add_keyword)
    ccd = in_memory(ccd)
    repair = repair_image(ccd, mask, skip, bayer, settings, output)
    repair.announce()
    return output.wrap(ccd, repair)


@dataclass(frozen=True)
class Output:
    """The options of `fix_pixels` that shape what it returns."""

    keep_mask: bool = False
    uncertainty: bool | None = None
    flag: int | None = None
    add_keyword: Any = True

    def __post_init__(self) -> None:
        for name in ("keep_mask", "uncertainty"):
            value = getattr(self, name)
            if not isinstance(value, int | np.bool_ | None):
                raise TypeError(f"{name} must be True or False, not {type(value).__name__}")
        check_flag(self.flag)
        check_add_keyword(self.add_keyword)

    def wrap(self, image: Any, repair: Repair) -> Any:
        """Return the repair as the same kind of object as ``image``, sharing nothing with it."""
        mask = repair.left | repair.repaired if self.keep_mask else repair.left
        if isinstance(image, np.ma.MaskedArray):
            fill_value = image.fill_value if image.dtype.kind == "f" else None
            return np.ma.MaskedArray(_like(image.data, repair.data), mask, fill_value=fill_value)
        if not isinstance(image, CCDData):
            data = _like(image, repair.data)
            return Masked(data, mask) if isinstance(image, Masked) else data
        flags, bit = new_flags(image, repair.repaired, self.flag)
        result = type(image)(
            repair.data,
            unit=image.unit,
            mask=mask,
            meta=new_meta(image.meta, self.add_keyword, repair, bit),
            wcs=copy.deepcopy(image.wcs),
            psf=copy.deepcopy(image.psf),
        )
        result.flags = flags
        if repair.errors is not None:
            kind = type(image.uncertainty) if repair.errors_unit is not None else StdDevUncertainty
            result.uncertainty = kind(repair.errors, unit=repair.errors_unit, copy=False)
        return result


def _like(image: Any, data: np.ndarray) -> np.ndarray:
    return data << image.unit if isinstance(image, units.Quantity) else data


def repair_image(
    image: Any, mask: Any, skip: Any, bayer: bool | None, settings: Settings, output: Output
) -> Repair:
    """Check an image and its masks, and repair it."""
    data, own_mask = split(image)
    if output.uncertainty and not isinstance(image, CCDData):
        raise TypeError(
            "uncertainty=True needs a CCDData to hold it; pass CCDData(array, unit='adu')"
        )
    stated = read_uncertainty(image)
    return repair_array(
        data,
        [own_mask, None if mask is None else as_mask("mask", mask, data.shape)],
        None if skip is None else as_mask("skip", skip, data.shape),
        settings,
        stated=stated,
        want_errors=stated is not None if output.uncertainty is None else bool(output.uncertainty),
        geometry=Geometry.of(image, data.shape, bayer),
    )
