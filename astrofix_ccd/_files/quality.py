"""What each observatory's data-quality bits mean, and what a repair does to them."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
from astropy.io import fits

from .._checks import check_integer
from .fitsfile import FitsFile

EVERY = 2**64 - 1


class Convention(NamedTuple):
    """Bits to repair and to skip, and bits to clear and to set at a repaired pixel."""

    repair: int
    skip: int = 0
    clear: int = 0
    mark: int = 0

    def overridden(self, bits: int | None, skip_bits: int | None) -> "Convention":
        repair = self.repair if bits is None else bits
        skip = self.skip & ~(bits or 0) if skip_bits is None else skip_bits
        return self._replace(repair=repair, skip=skip)


PLAIN = Convention(repair=EVERY, clear=EVERY)
UNKNOWN = Convention(repair=EVERY)
# Known bad, dead in the flat, cosmic ray; saturated. Its catalogue reads the bits, so they stay.
BANZAI = Convention(repair=1 | 4 | 8, skip=2)
# DO_NOT_USE; SATURATED, NON_SCIENCE; FLUX_ESTIMATED, as the pipeline's pixel_replace does.
JWST = Convention(repair=1, skip=2 | 512, clear=1, mark=2**28)
# Lost, filled, bad, hot, bad column, bad reference, cosmic rays; full well, A-to-D limit.
HST = Convention(repair=1 | 2 | 4 | 16 | 128 | 512 | 4096 | 8192, skip=256 | 2048)
# Here 8192 is a hit that the ramp fit has already removed, and 2048 only marks a bright source.
WFC3_IR = Convention(repair=HST.repair & ~8192, skip=256)
# Lost, grot, defective, missing, bad in calibration; saturated.
NICMOS = Convention(repair=1 | 16 | 32 | 128 | 256, skip=64)
# Bad, cosmic ray; saturated, no data, unilluminated. Its fixPixels sets "no data".
DRAGONS = Convention(repair=1 | 8, skip=4 | 16 | 64, mark=16)


def find_convention(file: FitsFile, number: int, image: int, values: np.ndarray) -> Convention:
    """Return the convention of a mask HDU that belongs to the HDU ``image``."""
    name = file.name(number)
    telescope, instrument = file.inherited(image, "TELESCOP"), file.inherited(image, "INSTRUME")
    if file.card(number, "MP_BAD") is not None:
        return _lsst(file, number)
    if name.endswith("DQ"):
        if telescope == "JWST" or (values.dtype == np.uint32 and not telescope):
            return JWST
        if instrument == "NICMOS":
            return NICMOS
        if telescope == "HST" or instrument in ("ACS", "WFC3", "STIS"):
            return WFC3_IR if file.inherited(image, "DETECTOR") == "IR" else HST
        if "GEMINI" in telescope + file.inherited(image, "OBSERVAT") or instrument[:4] == "GMOS":
            return DRAGONS
        return UNKNOWN
    if name == "BPM" and values.max() < 16:
        from_lco = "LCO" in file.inherited(image, "ORIGIN") or file.inherited(image, "PIPEVER")
        if from_lco or (file.name(image) == "SCI" and values.max() > 1):
            return BANZAI
    return UNKNOWN if name.startswith(("QUAL", "FLAGS")) and values.max() > 1 else PLAIN


def _lsst(file: FitsFile, number: int) -> Convention:
    """LSST's header gives each plane's bit number."""

    def bits(*planes: str) -> int:
        places = (file.card(number, f"MP_{plane}") for plane in planes)
        return sum(1 << place for place in places if isinstance(place, int) and 0 <= place < 64)

    return Convention(bits("BAD", "CR"), bits("SAT", "NO_DATA"), mark=bits("INTRP"))


def read_bits(file: FitsFile, number: int) -> np.ndarray:
    """Return a mask HDU as unsigned integers. NaN is bad, and compression's noise is not."""
    values = file.pixels(number)
    if values.dtype.kind != "f":
        return values.view(f"u{values.itemsize}")
    values = np.minimum(np.abs(np.nan_to_num(values, nan=1, copy=False), out=values), 2**31)
    whole = np.rint(values)
    # Lossy compression leaves good pixels near zero, even once the file has been unpacked.
    lossy = isinstance(file.hdus[number], fits.CompImageHDU) or whole.any()
    if not (lossy and np.abs(values - whole).max() < 0.2):
        whole = np.ceil(values)
    return whole.astype(np.uint32)


def has_bits(values: np.ndarray, bits: int) -> np.ndarray:
    return values & fitting(bits, values.dtype) != 0


def fitting(bits: int, dtype: np.dtype) -> Any:
    """Return those of the bits that an unsigned type can hold."""
    return dtype.type(bits & int(np.iinfo(dtype).max))


def check_bits(name: str, bits: Any) -> int | None:
    """Return one integer for a sum of bits, a list of them, or text such as '4,16' or '~64'."""
    if bits is None:
        return None
    if isinstance(bits, str):
        text = bits.strip()
        try:
            parts = [
                int(p, 0) for p in text.lstrip("~").replace("+", ",").replace("|", ",").split(",")
            ]
        except ValueError:
            raise ValueError(
                f"{name} must be bit values such as '4,16', not {bits!r:.60}"
            ) from None
        return (check_bits(name, parts) or 0) ^ (EVERY if text.startswith("~") else 0)
    total = 0
    for part in bits if isinstance(bits, Iterable) and not isinstance(bits, Integral) else [bits]:
        total |= check_integer(name, part, -(2**63), EVERY) & EVERY
    return total
