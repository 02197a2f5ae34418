"""Lay a mask on a subframe, or a trimmed or binned frame, as their headers say that they lie."""

import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ..._ccd.planes import SECTION, box_shape, card, find_data_section, parse_section

# The cards that this reads. A mask that we make carries them over from its frames.
CARDS = (
    *("LTV1", "LTV2", "LTM1_1", "LTM2_2", "CCDSEC", "DATASEC", "TRIMSEC", "CCDSUM"),
    *("XORGSUBF", "YORGSUBF", "XBINNING", "YBINNING", "INSTRUME", "ROWORDER"),
)


class Axis(NamedTuple):
    """Pixel k of an image spans the mask's pixels from start + k step to start + (k + 1) step."""

    start: float
    step: float

    def within(self, other: "Axis") -> "Axis":
        return Axis((self.start - other.start) / other.step, self.step / other.step)


class Placement(NamedTuple):
    y: Axis
    x: Axis
    cards: str  # those that say so
    whole: bool = False  # if they give no origin, so that the image must span all the mask

    def extent(self, shape: tuple[int, ...]) -> tuple[int, ...]:
        """Return the shape of the smallest mask that covers an image."""
        ends = (
            max(a.start, a.start + n * a.step) for a, n in zip((self.y, self.x), shape, strict=True)
        )
        return tuple(max(int(np.ceil(end - 1e-6)), 1) for end in ends)

    def __str__(self) -> str:
        return (
            f"by {self.cards}: the image starts at its column {self.x.start + 1:g}, row "
            f"{self.y.start + 1:g}, with {abs(self.x.step):g} x {abs(self.y.step):g} of its "
            "pixels in each"
        )


def _number(meta: Mapping, key: str) -> float | None:
    try:
        value = float(card(meta, key))
    except (TypeError, ValueError):
        return None
    return value if abs(value) < 1e6 else None


def camera(meta: Mapping) -> str:
    return str(card(meta, "INSTRUME") or "").strip()


def row_order(meta: Mapping) -> str | None:
    order = str(card(meta, "ROWORDER")).strip().upper()
    return order if order in ("TOP-DOWN", "BOTTOM-UP") else None


def is_upside_down(meta: Mapping, other: Mapping) -> bool:
    """Say whether two headers store the detector's rows in opposite orders."""
    return {row_order(meta), row_order(other)} == {"TOP-DOWN", "BOTTOM-UP"}


def binning(meta: Mapping) -> tuple[float, float] | None:
    """Return the binning of rows and of columns, if the header gives it."""
    if summed := re.fullmatch(r"\s*([1-9]\d?)[\sx,]+([1-9]\d?)\s*", str(card(meta, "CCDSUM"))):
        return int(summed[2]), int(summed[1])
    x, y = (_number(meta, key) for key in ("XBINNING", "YBINNING"))
    return (y or x, x) if x and 1 <= x <= 64 and 1 <= (y or x) <= 64 else None


def placements(meta: Mapping, shape: tuple[int, ...]) -> Iterator[Placement]:
    """Yield the ways in which the header says that the image lies on its detector, best first."""
    bins = binning(meta) or (1, 1)
    offsets, scales = ([_number(meta, k) for k in keys] for keys in (CARDS[1::-1], CARDS[3:1:-1]))
    if any(offsets) or any(scale not in (None, 1) for scale in scales):
        # IRAF: image = LTM physical + LTV, with pixel centres at whole numbers from 1.
        y, x = (
            Axis((0.5 - (offset or 0)) / (scale or 1) - 0.5, 1 / (scale or 1))
            for offset, scale in zip(offsets, scales, strict=True)
        )
        if not any(scales) and bins != (1, 1):
            unbinned = Axis(y.start * bins[0], bins[0]), Axis(x.start * bins[1], bins[1])
            yield Placement(*unbinned, "LTV and binning")
        yield Placement(y, x, "LTV and LTM")
        return
    for key in ("TRIM_IMAGE", "TRIMSEC", "DATASEC"):  # ccdproc leaves the section that it cut
        box = parse_section(card(meta, key))
        if box and box_shape(box) == shape and (box[0].start or box[1].start or _trimmed(meta)):
            yield Placement(Axis(box[0].start, 1), Axis(box[1].start, 1), key)
    if section := SECTION.fullmatch(str(card(meta, "CCDSEC")).strip()):
        data = find_data_section(meta, shape) or (slice(0, shape[0]), slice(0, shape[1]))
        x1, x2, y1, y2 = map(int, section.groups())
        y, x = _from_section(y1, y2, data[0]), _from_section(x1, x2, data[1])
        if (abs(y.step), abs(x.step)) in (bins, (1, 1)):
            yield Placement(y, x, "CCDSEC")
    origin = [_number(meta, key) for key in ("YORGSUBF", "XORGSUBF")]
    if origin != [None, None]:  # in binned pixels
        y, x = (Axis((start or 0) * step, step) for start, step in zip(origin, bins, strict=True))
        yield Placement(y, x, "XORGSUBF, YORGSUBF and binning")
    elif bins != (1, 1):
        yield Placement(Axis(0, bins[0]), Axis(0, bins[1]), "binning", whole=True)


def _trimmed(meta: Mapping) -> bool:
    return any(card(meta, key) for key in ("TRIMIM", "TRIM_IMAGE", "TRIM", "BIASSEC"))


def _from_section(first: int, last: int, data: slice) -> Axis:
    step = (abs(last - first) + 1) / (data.stop - data.start) * (1 if last >= first else -1)
    return Axis((first - 1 if step > 0 else first) - data.start * step, step)


def place(
    mask: np.ndarray, mask_meta: Mapping, meta: Mapping, shape: tuple[int, ...]
) -> tuple[np.ndarray, Placement] | None:
    """Return the mask on the image's pixels, or None if the headers don't say how it lies."""
    data = find_data_section(meta, shape)
    own, bins = next(placements(mask_meta, mask.shape), None), binning(mask_meta) or (1, 1)
    candidates = []
    for found in placements(meta, shape):
        # Trimming counts in binned pixels, which a mask with that binning already has.
        as_binned = abs(found.x.step) == 1 and bins == binning(meta)
        if own is not None and (abs(own.x.step) == 1 or not as_binned):
            found = found._replace(y=found.y.within(own.y), x=found.x.within(own.x))
        candidates.append(found)
    if data is not None and box_shape(data) == mask.shape:
        candidates.append(Placement(Axis(-data[0].start, 1), Axis(-data[1].start, 1), "DATASEC"))
    for found in candidates:
        spans = [_spans(axis, n) for axis, n in zip((found.y, found.x), shape, strict=True)]
        inside = [span[:, part] for span, part in zip(spans, data or np.s_[:, :], strict=True)]
        spare = [n - span.max() for span, n in zip(inside, mask.shape, strict=True)]
        fits = min(span.min() for span in inside) >= 0 and min(spare) >= 0
        if fits and not (found.whole and (spare[0] >= found.y.step or spare[1] >= found.x.step)):
            return resample(mask, found, shape, data), found
    return None


def _spans(axis: Axis, length: int) -> np.ndarray:
    """Return the first pixel of the mask under each of the image's, and the one after the last."""
    edges = axis.start + np.arange(length + 1) * axis.step
    low, high = np.minimum(edges[:-1], edges[1:]), np.maximum(edges[:-1], edges[1:])
    return np.array([np.floor(low + 1e-3), np.ceil(high - 1e-3)], int)


def resample(
    mask: np.ndarray, found: Placement, shape: tuple[int, ...], data: tuple[slice, slice] | None
) -> np.ndarray:
    """Return True for each of the image's pixels that holds any bad one."""
    for axis, length in zip((found.y, found.x), shape, strict=True):
        first, after = _spans(axis, length)
        result = np.zeros((length, mask.shape[1]), bool)
        for step in range(min(int((after - first).max()), len(mask))):
            rows = np.flatnonzero((first + step < after.clip(max=len(mask))) & (first + step >= 0))
            result[rows] |= mask[first[rows] + step]
        mask = result.T
    if data is not None and found.cards == "CCDSEC":  # the overscan is on no part of the detector
        inside, mask = mask[data], np.zeros(shape, bool)
        mask[data] = inside
    return mask
