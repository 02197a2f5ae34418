"""Masks that users give: arrays, FITS files and region lists."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from .._ccd.arrays import as_mask
from .._checks import RepairWarning, check_integer
from . import regions
from .disk import PathLike, as_path, open_unpacked
from .fitsfile import FitsFile
from .layout import role_and_label, select_hdus
from .quality import EVERY, check_bits, has_bits, read_bits
from .search import FITS_NAME

PLIO_MAGIC = (b"\x00\x00\xa6\x56", b"\x56\xa6\x00\x00")


def read_mask(
    path: PathLike, shape: tuple[int, ...] | None = None, *, bits: Any = None, hdu: Any = None
) -> np.ndarray:
    """Read a bad-pixel mask from a FITS file or an IRAF region list.

    Parameters
    ----------
    path : path-like
        A FITS image in which non-zero is bad, or a text file with ``x y`` or ``x1 x2 y1 y2`` on
        each line, counted from 1 with both ends included.
    shape : tuple of int, optional
        The image's shape, as (rows, columns). A region list needs it, and a FITS mask must match.
    bits : int, list of int or str, optional
        The data-quality bits that count as bad, such as ``4 | 16``, or ``"~64"`` for all but one.
        By default all do.
    hdu : int, str or (str, int), optional
        The default is the first HDU named as a mask (MASK, BPM, DQ), or else the first image.

    Returns
    -------
    numpy.ndarray
        True where a pixel is bad.
    """
    source = MaskFile(as_path("path", path), check_bits("bits", bits), hdu, first_only=True)
    if shape is None:
        if not source.planes:
            raise ValueError(f"{path} is a region list, so read_mask needs the image's shape")
        return source.planes[0]
    if np.ndim(shape) != 1 or len(shape) < 2:
        raise ValueError(f"shape must be (rows, columns), not {shape!r:.60}")
    messages: list[str] = []
    mask = source.select(tuple(check_integer("shape", n, 1) for n in shape), 0, 1, messages)
    for message in messages:
        warnings.warn(message, RepairWarning, stacklevel=2)
    return np.array(mask)


class MaskFile:
    """A mask file, read once to serve any number of images."""

    def __init__(
        self, path: Path, bits: int | None = None, hdu: Any = None, first_only: bool = False
    ) -> None:
        self.path = path
        self.planes: list[np.ndarray] = []
        self.regions: list[regions.Region] = []
        with open_unpacked(path) as stream:
            raw = stream.read(8)
            if not raw.startswith(b"SIMPLE") and (raw or not FITS_NAME.fullmatch(path.name)):
                self._parse(raw + stream.read(regions.MAX_BYTES), bits)
                return
        with FitsFile(path) as file:
            numbers = [n for n in range(len(file.hdus)) if file.shape(n)]
            numbers = [n for n in numbers if role_and_label(file, n)[0] == "mask"] or numbers
            numbers = numbers if hdu is None else select_hdus(file, hdu)
            if not numbers:
                raise ValueError(f"{path} holds no image to use as a mask")
            for number in numbers[: 1 if first_only else None]:
                self.planes.append(
                    has_bits(read_bits(file, number), EVERY if bits is None else bits)
                )

    def _parse(self, raw: bytes, bits: int | None) -> None:
        if raw.startswith(PLIO_MAGIC) or (self.path.suffix == ".pl" and b"\0\0\0" in raw):
            raise ValueError(
                f"{self.path} is an IRAF pixel list, which astropy cannot read. Convert it to FITS "
                f"in IRAF or PyRAF: imcopy {self.path.name} {self.path.stem}.fits"
            )
        if bits is not None:
            raise ValueError(f"bits selects among a FITS mask's bits, but {self.path} is not FITS")
        try:
            self.regions = regions.parse_regions(raw)
        except ValueError as error:
            raise ValueError(f"{self.path} is neither FITS nor a region list: {error}") from None

    def select(
        self, shape: tuple[int, ...], place: int, count: int, messages: list[str]
    ) -> np.ndarray:
        """Return the mask for one of a file's ``count`` images."""
        if self.planes:
            return as_mask(str(self.path), _one_of(self.planes, place, count), shape)
        mask, outside = regions.paint(self.regions, shape[-2:])
        if not self.regions:
            messages.append(f"{self.path} lists no region.")
        if outside:
            messages.append(
                f"{outside} regions of {self.path} reach beyond the image's {shape[-1]} columns "
                f"and {shape[-2]} rows. Is the list for an untrimmed or unbinned frame?"
            )
        return np.broadcast_to(mask, shape)


def load_mask(mask: Any) -> Any:
    """Return a `MaskFile` for a path, and anything else as it is."""
    return MaskFile(as_path("mask", mask)) if isinstance(mask, str | os.PathLike) else mask


def mask_for(
    name: str, mask: Any, shape: tuple[int, ...], place: int, count: int, messages: list[str]
) -> np.ndarray:
    """Return what a user's ``mask`` or ``skip`` says of one of a file's ``count`` images."""
    if mask is None:
        return np.broadcast_to(False, shape)
    if isinstance(mask, MaskFile):
        return mask.select(shape, place, count, messages)
    if isinstance(mask, list | tuple) and mask and np.ndim(mask[0]) >= 2:
        mask = _one_of(mask, place, count)
    return as_mask(name, mask, shape)


def _one_of(masks: Any, place: int, count: int) -> Any:
    if len(masks) not in (1, count):
        raise ValueError(
            f"there are {len(masks)} masks for {count} images; give one for all or one for each"
        )
    return masks[place if len(masks) > 1 else 0]
