"""What an image's own planes say of its pixels: which to repair, and which to leave."""

from typing import NamedTuple

import numpy as np

from .._ccd.arrays import working_copy
from .._image.frame import Frame
from .._image.morphology import find_too_wide
from .._image.starlight import values_on_light
from .bits import EVERY, Selection, read_bits
from .fitsbytes.fitsfile import FitsFile
from .layout import Image
from .observatories import UNKNOWN, Convention, find_convention

MOST_VALUES = 64  # the commonest, which are each tested for light
OUTSIDE = 3  # pixels. A region of zero weight that holds a disc this big lies outside the data.


class MaskPlane(NamedTuple):
    """One mask HDU, and how it was read."""

    number: int
    values: np.ndarray
    convention: Convention
    repair: np.ndarray
    skip: np.ndarray


class Quality(NamedTuple):
    """The verdict of all of an image's planes."""

    planes: list[MaskPlane]
    repair: np.ndarray
    skip: np.ndarray

    @property
    def convention(self) -> str:
        return ", ".join(dict.fromkeys(plane.convention.name for plane in self.planes))


def read_quality(
    file: FitsFile,
    image: Image,
    data: np.ndarray,
    bits: Selection | None = None,
    skip_bits: Selection | None = None,
) -> Quality:
    """Read an image's masks, weights and wavelengths. ``bits`` and ``skip_bits`` are the user's."""
    planes = [_read_plane(file, number, image, data, bits, skip_bits) for number in image.masks]
    repair = skip = np.broadcast_to(False, data.shape)
    for plane in planes:
        repair, skip = repair | plane.repair, skip | plane.skip
    for number in image.weights:
        empty = ~(file.pixels(number) > 0)
        if not empty.all():
            outside = np.zeros_like(empty)
            for place in np.ndindex(empty.shape[:-2]):
                if (wide := find_too_wide(empty[place], OUTSIDE)) is not None:
                    outside[place] = wide
            repair, skip = repair | empty, skip | outside
    for number in image.wavelengths:
        off_slit = np.isnan(file.pixels(number))
        skip = skip if off_slit.all() else skip | off_slit
    return Quality(planes, repair, skip)


def _read_plane(
    file: FitsFile,
    number: int,
    image: Image,
    data: np.ndarray,
    bits: Selection | None,
    skip_bits: Selection | None,
) -> MaskPlane:
    values, convention = read_bits(file, number), find_convention(file, number, image.number)
    only_ones = values.max() <= 1
    if convention is UNKNOWN and only_ones and not file.name(number).endswith("DQ"):
        convention = convention._replace(clear=EVERY)  # there is no other bit to lose
    repair, skip = convention.repair, convention.skip
    if bits is not None:
        repair = bits
        skip = Selection(skip.bits & ~bits.bits, tuple(set(skip.codes) - set(bits.codes)))
        skip = skip._replace(excepted=bits.codes)
    elif convention.unknown.bits and not only_ones:
        light, seen = _find_light(data, np.where(convention.unknown.of(values), values, 0))
        repair = repair._replace(excepted=tuple(light))
        if light:
            image.warnings.append(_light_warning(file, number, light, seen))
    skip = skip if skip_bits is None else skip_bits
    return MaskPlane(number, values, convention, repair.of(values), skip.of(values))


def _find_light(data: np.ndarray, values: np.ndarray) -> tuple[list[int], list[int]]:
    """Return the values that mark light, and all that were seen. A cube counts as one frame."""
    seen, counts = np.unique(values[values > 0], return_counts=True)
    if values.ndim < data.ndim:
        data = data[tuple(n // 2 for n in data.shape[:-2])]
    work = working_copy(data).reshape(-1, data.shape[-1])
    work[np.isinf(work)] = np.nan
    frame, commonest = Frame(work), seen[np.argsort(-counts, kind="stable")[:MOST_VALUES]].tolist()
    with np.errstate(all="ignore"):
        light = values_on_light(frame, values, commonest) if frame.has_data else []
    return sorted(light), seen.tolist()


def _light_warning(file: FitsFile, number: int, light: list[int], seen: list[int]) -> str:
    def listed(values: list[int]) -> str:
        return ", ".join(map(str, values[:20])) + (" and more" if len(values) > 20 else "")

    others = [value for value in seen if value not in light]
    return (
        f"{file.path}: we do not know what the values of {file.name(number) or 'the mask'} (HDU "
        f"{number}) mean. Pixels of value {listed(light)} cover stars or saturated cores, so they "
        "count as real light, and are not repaired or cleared. "
        + (f"Those of value {listed(others)} count as bad. " if others else "")
        + "To choose for yourself, pass bits= (--bits), such as '~0' for all or '=1,5' for codes."
    )
