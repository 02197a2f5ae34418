"""DS9's region files, read by astropy's regions package."""

import re
import warnings
from typing import Any

import numpy as np

MAX_BYTES = 2**24
SIGNS = re.compile(
    r"^\s*(# *Region file format|(image|physical|fk[45]|icrs|galactic) *(;|$)|"
    r"[-+]?(box|circle|ellipse|point|polygon|annulus|line) *\()",
    re.I | re.M,
)
PHYSICAL = re.compile(r"^\s*physical\b", re.I | re.M)
SYSTEM = re.compile(r"^\s*(image|fk[45]|icrs|galactic|ecliptic|[jb]\d{4})\b", re.I | re.M)


class Ds9File:
    """A region file's shapes. A ValueError says what is wrong with its text."""

    def __init__(self, text: str) -> None:
        from regions import Regions  # slow to import

        if len(text) > MAX_BYTES:
            raise ValueError(f"it is over {MAX_BYTES >> 20} MB; save so large a mask as FITS")
        text = re.sub(r"\r\n?", "\n", text.lstrip("\ufeff"))
        self.physical = not SYSTEM.search(text)  # DS9's default
        # regions skips what it does not know with a warning, and those pixels would stay bad.
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                self.shapes = list(Regions.parse("image\n" + PHYSICAL.sub("image", text), "ds9"))
            except Exception as error:  # of many kinds
                raise ValueError(f"a region does not parse: {error!s:.200}") from None
        if skipped := [w.message for w in caught if issubclass(w.category, UserWarning)]:
            raise ValueError(f"{skipped[0]!s:.200} Use boxes, circles, polygons, lines or points.")
        self.shapes = [one for one in self.shapes if not type(one).__name__.startswith("Text")]

    @property
    def on_sky(self) -> bool:
        return any(hasattr(one, "to_pixel") for one in self.shapes)

    def paint(self, shape: tuple[int, ...], wcs: Any) -> tuple[np.ndarray, int]:
        """Return the mask, and the number of regions that lie wholly beyond it."""
        included, excluded = np.zeros((2, *shape), bool)
        outside = 0
        for region in self.shapes:
            try:
                pixels = _pixels(
                    region.to_pixel(wcs) if hasattr(region, "to_pixel") else region, shape
                )
            except (ValueError, OverflowError, TypeError) as error:
                raise ValueError(f"a region cannot be drawn: {error!s:.200}") from None
            (included if region.meta.get("include", True) else excluded)[pixels] = True
            outside += not len(pixels[0])
        return included & ~excluded, outside


def _pixels(region: Any, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels whose centres a region holds, or else those that it passes through."""
    from regions import PixCoord

    if hasattr(region, "start"):
        y, x = np.linspace(region.start.xy[::-1], region.end.xy[::-1], 4 * sum(shape)).T
    else:
        box = region.bounding_box
        ranges = (box.iymin, box.iymax, shape[0]), (box.ixmin, box.ixmax, shape[1])
        y, x = np.mgrid[tuple(slice(min(max(a, 0), n), min(max(b, 0), n)) for a, b, n in ranges)]
        inside = np.broadcast_to(region.copy(meta={}).contains(PixCoord(x, y)), x.shape)
        y, x = y[inside], x[inside]
        if not len(x) and max(box.shape) <= 2:
            y, x = np.array([region.center.xy[::-1] if hasattr(region, "center") else box.center]).T
    y, x = np.floor(y + 0.5), np.floor(x + 0.5)
    keep = (y >= 0) & (y < shape[0]) & (x >= 0) & (x < shape[1])
    return y[keep].astype(int), x[keep].astype(int)
