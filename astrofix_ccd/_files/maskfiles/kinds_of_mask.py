"""The kinds of mask that a user can give, each of which knows how to lie on an image."""

import hashlib
import io
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple, Protocol

import numpy as np
from astropy.io import fits
from astropy.wcs import WCS

from ..._ccd.arrays import as_mask
from ..._ccd.planes import card, colours_last, find_data_section
from ..bits import NON_ZERO, Selection, as_bits
from ..disk import open_unpacked
from ..fitsbytes.fitsfile import FitsFile, lenient
from ..hdu_names import read_names
from ..layout import Place, parse_hdu, select_hdus
from ..observatories import DECAM, identity
from ..read import read_header
from ..search import FITS_NAME
from . import ds9, pixel_lists, placement, region_lists

MAX_CANVAS = 2**30  # pixels of the detector that a list may be drawn on
MISMATCH = (
    "The likely cause is binning or a subframe, and the headers do not say how the two lie. Give a "
    "mask made for this readout, or add LTV1 and LTV2, or XORGSUBF, YORGSUBF and XBINNING cards."
)


@dataclass
class Target:
    """An image that wants its mask. Sources add their messages to it."""

    shape: tuple[int, ...]
    meta: Mapping | None = None  # None if there is no header to ask
    place: Place = Place()  # noqa: RUF009
    name: str = ""
    folder: Path = Path()
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class MaskSource(Protocol):
    digest: str  # changes whenever the mask does

    def select(self, target: Target) -> np.ndarray: ...


class PackedMask(NamedTuple):
    """One image's mask at a bit for each pixel, since a mosaic camera has hundreds."""

    bits: np.ndarray
    shape: tuple[int, ...]
    name: str = ""
    meta: Mapping = {}

    @classmethod
    def of(cls, mask: np.ndarray, name: str = "", meta: Mapping | None = None) -> "PackedMask":
        cards = {key: card(meta or {}, key) for key in (*placement.CARDS, "AFXNFRAM")}
        return cls(np.packbits(mask), mask.shape, name, cards)

    def unpack(self) -> np.ndarray:
        return np.unpackbits(self.bits, count=math.prod(self.shape)).view(bool).reshape(self.shape)


class MaskImages:
    """One mask for all of a file's images, or one for each."""

    def __init__(self, label: str, masks: list[PackedMask], warnings: Sequence[str] = ()) -> None:
        self.label, self.masks, self.warnings = label, masks, warnings
        self.digest = _digest(*(part for one in masks for part in (one.bits, one.shape)))

    def select(self, target: Target) -> np.ndarray:
        target.warnings.extend(self.warnings)
        chosen, shape = self._choose(target), target.shape
        mask = chosen.unpack()
        if mask.ndim == 3 and len(shape) == 2 and len(mask) in target.place[1::2]:
            return MaskImages(self.label, list(map(PackedMask.of, mask))).select(target)
        if target.meta is not None:
            mask = self._as_on_this_camera(mask, chosen.meta, target.meta, target)
        fitting = mask.shape in (shape, shape[-2:]) or colours_last(shape)
        if fitting or mask.ndim != 2 or mask.shape == shape[::-1] or target.meta is None:
            return as_mask(self.label, mask, shape)
        if (placed := placement.place(mask, chosen.meta, target.meta, shape[-2:])) is None:
            raise ValueError(
                f"{self.label} has shape {mask.shape}, but the image has shape {shape}. {MISMATCH}"
            )
        target.notes.append(f"{self.label} was laid on the image {placed[1]}.")
        return np.broadcast_to(placed[0], shape)

    def _as_on_this_camera(
        self, mask: np.ndarray, own: Mapping, meta: Mapping, target: Target
    ) -> np.ndarray:
        cameras = placement.camera(own), placement.camera(meta)
        if all(cameras) and cameras[0].upper() != cameras[1].upper():
            target.warnings.append(
                f"{self.label} is for the camera {cameras[0]!r}, but this image has INSTRUME = "
                f"{cameras[1]!r}. If that is another camera, make a mask from its own frames."
            )
        if placement.is_upside_down(own, meta):
            target.notes.append(f"{self.label} was turned upside down, as ROWORDER asks.")
            return mask[..., ::-1, :]
        return mask

    def _choose(self, target: Target) -> PackedMask:
        asked, n_asked, in_file, n_in_file = target.place
        namesakes = [one for one in self.masks if one.name and one.name == target.name]
        if len(self.masks) == 1 or len(namesakes) == 1:
            return (namesakes or self.masks)[0]
        ours = self.masks[0].meta.get("AFXNFRAM") is not None  # which follow their detector's order
        if len(self.masks) == n_in_file and (ours or n_asked != n_in_file):
            return self.masks[in_file]
        if len(self.masks) != n_asked:
            raise ValueError(
                f"there are {len(self.masks)} masks for {n_asked} images; give one for all or one "
                "for each"
            )
        return self.masks[asked]


class RegionList:
    """Rectangles, in the image's pixels if they fit there, and otherwise in the detector's."""

    def __init__(self, label: str, regions: list[region_lists.Region]) -> None:
        self.label, self.regions, self.digest = label, regions, _digest(sorted(set(regions)))

    def select(self, target: Target) -> np.ndarray:
        ny, nx = shape = target.shape[-2:]
        if not self.regions:
            target.warnings.append(f"{self.label} lists no region.")
        beyond = [(x1 > nx or y1 > ny) for x1, x2, y1, y2 in self.regions if x2 > nx or y2 > ny]
        if beyond and target.meta is not None:
            last = max(y2 for *_, y2 in self.regions), max(x2 for _, x2, *_ in self.regions)
            for found in placement.placements(target.meta, shape):
                extent = found.extent(shape)
                spills = any(end >= n + found.x.step for end, n in zip(last, extent, strict=True))
                # A column may be written longer than any detector, in the image's own pixels.
                at_origin = not (found.x.start or found.y.start)
                if spills and (found.whole or (at_origin and not any(beyond))):
                    continue
                if math.prod(extent) <= MAX_CANVAS:
                    target.notes.append(f"{self.label} was laid on the image {found}.")
                    mask = region_lists.paint(self.regions, extent)
                    data = find_data_section(target.meta, shape)
                    return np.broadcast_to(
                        placement.resample(mask, found, shape, data), target.shape
                    )
        message = (
            f"{len(beyond)} regions of {self.label} reach beyond the image's {nx} columns and "
            f"{ny} rows."
        )
        if any(beyond) and target.meta is not None:
            raise ValueError(f"{message} {MISMATCH}")
        if beyond:
            target.warnings.append(f"{message} Is the list for an untrimmed or unbinned frame?")
        return np.broadcast_to(region_lists.paint(self.regions, shape), target.shape)


class Ds9Regions:
    def __init__(self, label: str, text: str) -> None:
        self.label, self.file, self.digest = label, ds9.Ds9File(text), _digest(text)

    def select(self, target: Target) -> np.ndarray:
        shape, meta, wcs = target.shape[-2:], target.meta or {}, None
        if self.file.on_sky:
            with lenient():
                wcs = WCS(meta).celestial if card(meta, "CTYPE1") else None
            if wcs is None or not wcs.has_celestial:
                raise ValueError(
                    f"{self.label} has regions on the sky, and there is no WCS to place them by. "
                    "In DS9, save them in image coordinates."
                )
        found = next((p for p in placement.placements(meta, shape) if "LTM" in p.cards), None)
        found = found if self.file.physical else None
        if found and math.prod(found.extent(shape)) > MAX_CANVAS:
            raise ValueError(f"{self.label}: the image's LTV and LTM cards make no sense")
        try:
            mask, outside = self.file.paint(found.extent(shape) if found else shape, wcs)
        except ValueError as error:
            raise ValueError(f"{self.label}: {error}") from None
        if not self.file.shapes:
            target.warnings.append(f"{self.label} lists no region.")
        if outside and not found and not self.file.on_sky:
            target.warnings.append(
                f"{outside} regions of {self.label} lie beyond the image. Were they drawn on a "
                "frame with other binning, or is this a subframe?"
            )
        mask = placement.resample(mask, found, shape, None) if found else mask
        return np.broadcast_to(mask, target.shape)


class NamedByCard:
    """The mask that each image's BPM card names, as IRAF's fixpix finds it."""

    def __init__(self, bits: Selection | None) -> None:
        self.bits, self.digest = bits, _digest("BPM", bits)

    def select(self, target: Target) -> np.ndarray:
        value = card(target.meta or {}, "BPM")
        if not isinstance(value, str) or not value.strip():
            raise ValueError("the mask is to be named by a BPM card, but the image has none")
        name, _, hdu = value.strip().removesuffix("]").partition("[")
        for folder in (target.folder, Path()):
            for suffix in ("", ".pl", ".fits", ".fits.fz"):
                if (path := folder / (name + suffix)).is_file():
                    return open_mask(path, self.bits, parse_hdu(hdu) if hdu else None).select(
                        target
                    )
        raise FileNotFoundError(f"the BPM card names {value!r:.80}, which is not beside the image")


def _digest(*parts: Any) -> str:
    raw = (
        part.tobytes() if isinstance(part, np.ndarray) else repr(part).encode() for part in parts
    )
    return hashlib.sha256(b"".join(raw)).hexdigest()


def open_mask(
    path: Path, bits: Selection | None = None, hdu: Any = None, first_only: bool = False
) -> MaskSource:
    """Read a mask file of any kind, which its content tells."""
    with open_unpacked(path) as stream:
        raw = stream.read(8)
        is_fits = raw.startswith(b"SIMPLE") or (not raw and FITS_NAME.fullmatch(path.name))
        raw += b"" if is_fits else stream.read(region_lists.MAX_BYTES)
    if is_fits:
        return _open_fits(path, bits, hdu, first_only)
    kind = "neither FITS nor a region list"
    try:
        if len(raw) > region_lists.MAX_BYTES:
            raise ValueError(f"it is over {region_lists.MAX_BYTES >> 20} MB; save it as FITS")
        if raw.startswith(pixel_lists.MAGIC):
            kind = "not a whole IRAF pixel list"
            values, cards = pixel_lists.parse_pixel_list(raw)
            return MaskImages(str(path), [PackedMask.of((bits or NON_ZERO).of(values), "", cards)])
        if raw.startswith(b"\x93NUMPY"):
            kind = "not a mask"
            values = _parse_npy(raw)
            mask = (bits or NON_ZERO).of(as_bits(values))
            if bits is None and _is_a_frame(values, mask):
                raise ValueError(IS_A_FRAME)
            return MaskImages(str(path), [PackedMask.of(mask)])
        if bits is not None:
            kind = "not FITS"
            raise ValueError("bits selects among the values of a mask image")
        text = region_lists.decode(raw)
        if ds9.SIGNS.search(text.replace("\r", "\n").lstrip("\ufeff")):
            kind = "not a DS9 region file that we can use"
            return Ds9Regions(str(path), text)
        return RegionList(str(path), region_lists.parse_regions(text))
    except ValueError as error:
        raise ValueError(f"{path} is {kind}: {error}") from None


def _parse_npy(raw: bytes) -> np.ndarray:
    """Read the array without trusting its header, which could ask for any amount of memory."""
    stream = io.BytesIO(raw)
    try:
        major = np.lib.format.read_magic(stream)[0]
        read = getattr(np.lib.format, f"read_array_header_{min(major, 2)}_0")
        shape, fortran, dtype = read(stream)
        usable = dtype.kind in "biuf" and len(shape) > 1 and min(shape) > 0
        values = np.frombuffer(raw, dtype, math.prod(shape), stream.tell()) if usable else None
    except Exception as error:  # of many kinds, since the header is Python's own syntax
        raise ValueError(f"it is cut short or damaged ({error!s:.100})") from None
    if values is None:
        raise ValueError(f"it holds {dtype} of shape {shape}, not an image of numbers")
    return values.reshape(shape, order="F" if fortran else "C")


IS_A_FRAME = (
    "most of its pixels are not zero, and it has many values, as a dark, a flat or a light has. To "
    "make a mask from frames, run: astrofix-ccd mask FILE... -o bpm.fits"
)


def _is_a_frame(values: np.ndarray, mask: np.ndarray) -> bool:
    sample = values.ravel()[:: 1 + values.size // 50_000]
    return bool(mask.mean() > 0.5 and len(np.unique(sample)) > 12)


def _open_fits(path: Path, bits: Selection | None, hdu: Any, first_only: bool) -> MaskSource:
    with FitsFile(path) as file:
        names = read_names(file)
        named = [n for n, name in names.items() if name.role == "mask"]
        numbers = named or list(names) if hdu is None else select_hdus(file, hdu)
        if not numbers:
            return _open_table(file)
        masks, warnings = [], []
        for number in numbers[: 1 if first_only else None]:
            pixels = file.pixels(number)
            values = as_bits(pixels, isinstance(file.hdus[number], fits.CompImageHDU))
            mask = (bits or NON_ZERO).of(values)
            if bits is None and number not in named and _is_a_frame(pixels, mask):
                raise ValueError(f"{path} is not a mask: {IS_A_FRAME}")
            decam = "INSTRUME=DECAM;" in identity(file, number, number)
            if bits is None and decam and DECAM.skip.of(values[mask & (values != 2)]).any():
                warnings = [
                    f"{path} holds DECam's codes, of which 3 and 4 mark saturated stars. They "
                    "count as bad, since this is your mask. To spare them, pass --mask-bits =1,5,6."
                ]
            name = re.sub(r"^PRIMARY$", "", file.name(number))
            masks.append(PackedMask.of(mask, name, read_header(file, number)))
    return MaskImages(str(path), masks, warnings)


def _open_table(file: FitsFile) -> RegionList:
    for hdu in file.hdus:
        if isinstance(hdu, fits.BinTableHDU | fits.TableHDU) and (
            columns := region_lists.name_columns(hdu.columns.names)
        ):
            rows = zip(*(hdu.data.field(n).tolist() for n in columns), strict=True)
            try:
                text = "\n".join(" ".join(map(str, row)) for row in rows)
                return RegionList(str(file.path), region_lists.parse_regions(text))
            except ValueError as error:
                raise ValueError(f"{file.path} is not a table of pixels: {error}") from None
    raise ValueError(f"{file.path} holds no image to use as a mask, and no table of x and y")
