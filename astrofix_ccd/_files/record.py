"""The repair record in a FITS file. docs/formats.rst describes the format."""

from typing import Any

import numpy as np
from astropy.io import fits

from .fitsfile import FitsFile
from .layout import Image

NAME, VERSION = "REPAIRED", 1


def printable(text: str) -> str:
    """Return text as FITS allows it, with anything but printable ASCII escaped."""
    return "".join(c if " " <= c <= "~" else c.encode("unicode_escape").decode() for c in text)


def record_header(keep_mask: bool) -> fits.Header:
    header = fits.Header()
    header["AFXFMT"] = VERSION, "astrofix_ccd record format; 1 marks a repair"
    header["AFXKEEP"] = bool(keep_mask), "repaired pixels stay masked"
    return header


def companion(
    file: FitsFile, image: Image, name: str, version: int, data: np.ndarray, header: fits.Header
) -> Any:
    """Return a new extension that names its image, and is compressed if that is."""
    header["EXTNAME"], header["EXTVER"] = name, version
    header["AFXHDU"] = image.number, "HDU number of the image, from 0"
    header["AFXNAME"] = printable(file.name(image.number))
    header["AFXVER"] = file.card(image.number, "EXTVER", 1), "EXTVER of the image"
    if not isinstance(file.hdus[image.number], fits.CompImageHDU):
        return fits.ImageHDU(data, header)
    header = fits.ImageHDU(data, header).header
    return fits.CompImageHDU(data, header, compression_type="GZIP_2", quantize_level=0.0)


def read_records(file: FitsFile, image: Image) -> tuple[np.ndarray, np.ndarray]:
    """Return the pixels that earlier runs repaired, and those of them that count as unmasked."""
    repaired = unmasked = np.broadcast_to(False, file.shape(image.number))
    for number in image.records:
        version = file.card(number, "AFXFMT")
        if version != VERSION:
            image.warnings.append(
                f"{file.path}: the repair record in HDU {number} has format {version}, not "
                f"{VERSION}, so it is left out. A newer astrofix_ccd may read it."
            )
            continue
        marked = file.pixels(number) == 1
        repaired = repaired | marked
        unmasked = unmasked & ~marked if file.card(number, "AFXKEEP") else unmasked | marked
    return repaired, unmasked
