"""Take apart whatever a user hands in, into plain arrays."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from astropy.nddata import CCDData, NDData
from astropy.utils.masked import Masked

Plane = tuple[int | slice, ...]


def split(image: Any, name: str = "ccd") -> tuple[np.ndarray, np.ndarray | None]:
    """Return the pixel values, and the image's own mask if it has one."""
    mask = None
    if isinstance(image, CCDData | np.ma.MaskedArray):
        data, mask = image.data, image.mask
    elif isinstance(image, Masked):
        data, mask = image.unmasked, image.mask
    elif isinstance(image, np.ndarray):
        data = image
    else:
        raise TypeError(
            f"{name} must be a CCDData, an array, a masked array or a Quantity, not "
            f"{type(image).__name__}. To open a file, use read_ccd."
        )
    data = np.asarray(data)
    if data.dtype.kind not in "iuf":
        raise TypeError(f"{name} must hold integers or real floats, not {data.dtype}")
    if data.ndim < 2:
        raise ValueError(
            f"{name} must have two or more axes, not shape {data.shape}. "
            "For a 1-D spectrum, pass data[np.newaxis]."
        )
    if mask is None or mask is np.ma.nomask:
        return data, None
    return data, as_mask(f"{name}.mask", mask, data.shape)


def as_mask(name: str, mask: Any, shape: tuple[int, ...]) -> np.ndarray:
    """Return a boolean view or copy, of ``shape``. Non-zero is True, and so is NaN."""
    if isinstance(mask, NDData):
        mask = mask.data
    if isinstance(mask, np.ma.MaskedArray):
        mask = mask.filled(1)
    array = np.asarray(mask)
    if array.dtype.kind not in "biuf":
        raise TypeError(
            f"{name} must be an array in which non-zero marks a pixel, not {mask!r:.60}. "
            "To open a file, use read_mask."
        )
    if array.shape not in (shape, shape[-2:]):
        hint = " Are x and y swapped?" if array.shape == shape[::-1] else ""
        raise ValueError(f"{name} has shape {array.shape}, but the image has shape {shape}.{hint}")
    return np.broadcast_to(array if array.dtype == bool else array != 0, shape)


def result_dtype(data: np.ndarray) -> np.dtype:
    """Floats keep their precision, and integers become the smallest float that holds them."""
    if data.dtype.kind == "f":
        return data.dtype.newbyteorder("=")
    if data.dtype.itemsize == 8 and data.size and max(int(data.max()), -int(data.min())) > 2**53:
        return np.dtype(np.longdouble)
    return np.promote_types(data.dtype, np.float32)


def working_dtype(dtype: np.dtype) -> np.dtype:
    """Return the nearer of the two types that the core reads."""
    return np.dtype(np.float32 if dtype.itemsize <= 4 else np.float64)


def is_mosaic(image: Any, bayer: bool | None) -> bool:
    """Say whether to repair each colour of a 2 x 2 pattern apart."""
    if bayer is not None:
        if not isinstance(bayer, bool | np.bool_) and sorted(str(bayer).upper()) != list("BGGR"):
            raise TypeError(f"bayer must be True, False or None, not {bayer!r:.60}")
        return bool(bayer)
    if not isinstance(image, CCDData) or image.ndim != 2:
        return False
    pattern = image.meta.get("BAYERPAT", image.meta.get("bayerpat"))
    return str(pattern).strip().upper() not in ("", "NONE", "MONO", "FALSE", "NO", "N/A", "INVALID")


def colours(shape: tuple[int, ...], mosaic: bool) -> Iterator[Plane]:
    """Yield the parts of a plane that are repaired apart: all of it, or each colour's lattice."""
    step = 2 if mosaic else 1
    for y, x in np.ndindex(min(step, shape[-2]), min(step, shape[-1])):
        yield slice(y, None, step), slice(x, None, step)
