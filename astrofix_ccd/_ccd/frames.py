"""Turn the planes of a user's image into the frames that models work on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._models.errors import StatedErrors
from .._models.frame import Frame
from .arrays import Plane, colours, is_mosaic, result_dtype, split, working_dtype
from .uncertainty import Stated, read_uncertainty


def make_frame(
    work: np.ndarray, stated: Stated | None, part: Plane
) -> tuple[Frame, StatedErrors | None]:
    """Return ``work[part]``, which is NaN where missing, weighted by its stated errors.

    Pixels of infinite variance count for nothing, so they become NaN too, perhaps in ``work``.
    """
    data = np.ascontiguousarray(work[part])
    if stated is None:
        return Frame(data), None
    sigma = stated.sigma(part, data.dtype)
    worthless = sigma == np.inf
    if worthless.any() and not (np.isnan(data) | worthless).all():
        data[worthless] = np.nan
    errors = StatedErrors(data, sigma)
    return Frame(data, errors.doubt()), errors


def training_frames(
    image: Any, bayer: bool | None, unusable: np.ndarray | None = None
) -> Iterator[tuple[Frame, Plane]]:
    """Yield a frame for each plane and colour of an image, and its place in the image."""
    data, mask = split(image, "each frame")
    stated = read_uncertainty(image)
    with np.errstate(over="ignore", invalid="ignore"):
        work = np.array(data, working_dtype(result_dtype(data)), order="C")
    for missing in (np.isinf(work), mask, unusable):
        if missing is not None:
            work[missing] = np.nan
    for plane in np.ndindex(data.shape[:-2]):
        for colour in colours(data.shape, is_mosaic(image, bayer)):
            if not np.isnan(work[plane + colour]).all():
                yield make_frame(work, stated, plane + colour)[0], plane + colour
