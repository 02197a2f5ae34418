"""Turn the planes of a user's image into the frames that models work on."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._models.frame import Frame
from .._models.noise_law import StatedErrors
from .arrays import split, working_copy
from .planes import Box, Geometry, Part
from .uncertainty import Stated, read_uncertainty


def make_frame(
    work: np.ndarray, stated: Stated | None, part: Part, mosaic: bool = False
) -> tuple[Frame, StatedErrors | None]:
    """Return ``work[part]``, which is NaN where missing, weighted by its stated errors.

    Pixels of infinite variance count for nothing, so they become NaN too, perhaps in ``work``.
    """
    data = np.ascontiguousarray(work[part])
    mosaic = mosaic and min(data.shape) > 1
    if stated is None:
        return Frame(data, mosaic=mosaic), None
    sigma = stated.sigma(part, data.dtype)
    worthless = sigma == np.inf
    if worthless.any() and not (np.isnan(data) | worthless).all():
        data[worthless] = np.nan
    errors = StatedErrors(data, sigma)
    return Frame(data, errors.excess_variance(), mosaic), errors


def training_frames(
    image: Any, bayer: bool | None, unusable: np.ndarray | None = None, section: Box | None = None
) -> Iterator[tuple[Frame, Part]]:
    """Yield a frame for the data section of each plane, and its place in the image.

    ``section`` overrides the header's.
    """
    data, mask = split(image, "each frame")
    stated = read_uncertainty(image)
    work, geometry = working_copy(data), Geometry.of(image, data.shape, bayer)
    if section is not None:
        whole = section == np.s_[:, :]
        geometry = geometry._replace(data_section=None if whole else section)
    for missing in (np.isinf(work), mask, unusable):
        if missing is not None:
            work[missing] = np.nan
    for plane in geometry.planes():
        part = geometry.sections(plane)[0]
        if (frame := make_frame(work, stated, part, geometry.mosaic)[0]).has_data:
            yield frame, part
