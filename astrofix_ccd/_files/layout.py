"""Find a file's science images, and the mask and error planes that belong to each."""

import re
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from .fitsfile import FitsFile

# An HDU's role is told by a word of its EXTNAME. What is left of the name pairs it with an image.
ROLE_WORDS = {
    "record": "REPAIRED",
    "mask": "MASK MSK BPM DQ PIXELDQ GROUPDQ DQMASK QUAL QUALITY BADPIX BADPIXELS BPMASK FLAGS",
    "sigma": "ERR ERRS ERROR ERRORS UNC UNCERT UNCERTAINTY SIGMA STD STDDEV NOISE RMS",
    "variance": "VAR VARIANCE STAT",
    "inverse": "IVAR INVVAR IVM",
    "other": (
        "WHT WGT WEIGHT WEIGHTS CTX CON SAMP TIME EXP EXPTIME EXPMAP AREA PSF PSFIMAGE WAVE "
        "WAVELENGTH WAVEMAP BARSHADOW PATHLOSS D2IMARR WCSDVARR BKG BACKGROUND SKYFIT OBJMASK "
        "CRMASK SEGMAP COVERAGE THUMBNAIL PREVIEW APERTURE READNOISE SKY MODEL"
    ),
    "science": "SCI SCIENCE",
}
ROLES = {word: role for role, words in ROLE_WORDS.items() for word in words.split()}
GENERIC_WORDS = {"SCI", "SCIENCE", "IMAGE", "DATA", "FLUX", "PRIMARY", "BAD", "PIXEL", "MAP"}
POWERS = {"sigma": 1, "variance": 2, "inverse": -2}
UTYPES = {"STDDEVUNCERTAINTY": 1, "VARIANCEUNCERTAINTY": 2, "INVERSEVARIANCE": -2}


@dataclass
class Image:
    """The HDU numbers of a science image and of its companions."""

    number: int
    masks: list[int] = field(default_factory=list)
    records: list[int] = field(default_factory=list)
    error: int | None = None
    error_power: int = 1  # the error plane holds sigma to this power
    warnings: list[str] = field(default_factory=list)


def role_and_label(file: FitsFile, number: int) -> tuple[str | None, str]:
    """Return what an HDU's name says that it holds, and the rest of the name."""
    name = file.name(number)
    words = [name] if name in ROLES else re.findall(r"[A-Z]+|\d+", name)
    roles = [ROLES[word] for word in words if word in ROLES]
    role = min(roles, key=list(ROLE_WORDS).index, default=None)
    if file.inherited(number, "UTYPE") in UTYPES and number:
        role, words = "sigma", words if role else []
    return role, " ".join(word for word in words if word not in ROLES and word not in GENERIC_WORDS)


def find_images(file: FitsFile, hdu: Any = None) -> list[Image]:
    """Return every science image, or those that ``hdu`` names."""
    named = {n: role_and_label(file, n) for n in range(len(file.hdus)) if file.shape(n)}
    science = [n for n, (role, _) in named.items() if role in ("science", None)]
    if any(named[n][0] for n in science):  # a file that names its science images means it
        science = [n for n in science if named[n][0] or n == 0]
    elif 0 in science:  # beside a primary image, one of another size is a thumbnail or a table
        science = [n for n in science if file.shape(n) == file.shape(0) or not file.name(n)]
    chosen = science or list(named)[:1] if hdu is None else select_hdus(file, hdu)
    if not chosen:
        raise ValueError(f"{file.path} holds no image with two or more axes")

    images = {n: Image(n) for n in sorted({*science, *chosen})}
    for number, (role, label) in named.items():
        if number in images or role in ("other", "science", None):
            continue
        owner = _owner(file, number, label, {n: named[n][1] for n in images})
        if owner is not None:
            _attach(file, images[owner], number, str(role))
    return [images[n] for n in chosen]


def select_hdus(file: FitsFile, hdu: Any) -> list[int]:
    """Return the images named by a number, a name, a (name, version) pair, or a list of those."""
    pair = isinstance(hdu, tuple) and [isinstance(part, str) for part in hdu] == [True, False]
    if isinstance(hdu, list | tuple | range) and not pair:
        return sorted({number for one in hdu for number in select_hdus(file, one)})
    images = [n for n in range(len(file.hdus)) if file.shape(n)]
    if isinstance(hdu, Integral):
        found = [n for n in images if int(hdu) in (n, n - len(file.hdus))]
    elif isinstance(hdu, str) or pair:
        name, version = hdu if pair else (hdu, None)
        found = [n for n in images if file.name(n) == name.strip().upper()]
        found = [n for n in found if version in (None, file.card(n, "EXTVER", 1))]
    else:
        raise TypeError(f"hdu must be a number, a name, (name, version) or a list, not {hdu!r:.60}")
    if not found:
        listed = ", ".join(f"{n} ({file.name(n)})" for n in images[:20]) or "none"
        raise ValueError(f"{file.path} has no image in HDU {hdu!r}. Its images are: {listed}")
    return found


def _owner(file: FitsFile, number: int, label: str, labels: dict[int, str]) -> int | None:
    """Return the image that a companion belongs to: by name, then version, then position."""
    if (stated := file.card(number, "AFXHDU")) is not None:
        wanted = file.card(number, "AFXNAME", ""), file.card(number, "AFXVER")
        namesakes = [n for n in labels if (file.name(n), file.card(n, "EXTVER", 1)) == wanted]
        if len(namesakes) == 1:  # holds even if HDUs have been moved since
            return namesakes[0]
        return stated if stated in labels else None
    owners = [n for n, own in labels.items() if own == label] or ([] if label else list(labels))
    version = file.card(number, "EXTVER")
    owners = [n for n in owners if file.card(n, "EXTVER", 1) == version] or owners
    # Planes come either after each image, or as a block of their own in the images' order.
    name = file.name(number)
    peers = [n for n in range(len(file.hdus)) if file.name(n) == name]
    if len(peers) == len(owners) > 1:
        return owners[peers.index(number)]
    return max((n for n in owners if n < number), default=owners[0] if owners else None)


def _attach(file: FitsFile, image: Image, number: int, role: str) -> None:
    shape, own = file.shape(image.number), file.shape(number)
    if own != shape and not (role == "mask" and own == shape[-2:]):
        image.warnings.append(
            f"{file.path}: {file.name(number)} (HDU {number}) has shape {own}, but its image has "
            f"shape {shape}, so it is left out."
        )
    elif role == "mask":
        image.masks.append(number)
    elif role == "record":
        image.records.append(number)
    elif image.error is None:
        image.error = number
        image.error_power = UTYPES.get(file.inherited(number, "UTYPE"), POWERS[role])
