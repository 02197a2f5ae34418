"""All that we know of observatories' mask planes. docs/masks.rst shows the same table."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from .bits import EVERY, NON_ZERO, Selection
from .fitsbytes.fitsfile import FitsFile


class Convention(NamedTuple):
    """The values to repair and to skip, and the bits to clear and to set at a repaired pixel."""

    name: str
    repair: Selection
    skip: Selection = Selection()
    clear: int = 0
    mark: int = 0
    unknown: Selection = Selection()  # values that count as bad unless they mark real light


class Observatory(NamedTuple):
    """A convention, the planes and header cards that call for it, and where it is written down."""

    convention: Convention
    plane: str  # a pattern for the end of the mask's EXTNAME
    cards: str  # a pattern for the `identity` of the file
    source: str


def _bits(name: str, repair: int, skip: int, clear: int = 0, mark: int = 0) -> Convention:
    return Convention(name, Selection(repair), Selection(skip), clear, mark)


# Known bad, dead in the flat, cosmic ray; saturated. Its catalogue reads the bits, so they stay.
BANZAI = _bits("LCO BANZAI", 1 | 4 | 8, 2)
# Bad, cosmic ray, low weight; no value, saturated, bleed. These are codes, not bits.
DECAM = Convention("DECam", Selection(codes=(1, 5, 6)), Selection(codes=(2, 3, 4)))
# Hit, dim, calibration defect, hot, dark, defect, bad, missing; two saturations, no detector.
EURO3D = 32 | 64 | 128 | 256 | 512 | 8192 | 16384 | 2**30, 2048 | 4096 | 2**31
DESI, PYPEIT = 1 | 2 | 4 | 16 | 32 | 64, 1 | 2 | 8 | 32 | 64 | 128 | 512 | 1024 | 2048

# The first row that matches is taken.
OBSERVATORIES = (
    Observatory(
        # DO_NOT_USE; SATURATED, NON_SCIENCE; FLUX_ESTIMATED, as the pipeline's pixel_replace does.
        _bits("JWST", 1, 2 | 512, clear=1, mark=2**28),
        "DQ",
        "TELESCOP=JWST;|TELESCOP=;.*INSTRUME=;.*UINT32",
        "spacetelescope/stdatamodels, dqflags.py",
    ),
    Observatory(
        # Lost, grot, defective, missing, bad in calibration; saturated.
        _bits("HST NICMOS", 1 | 16 | 32 | 128 | 256, 64),
        "DQ",
        "INSTRUME=NICMOS;",
        "NICMOS Data Handbook, data quality flags",
    ),
    Observatory(
        # Lost, calibration defect, camera defect, missing, bad, warm; saturated.
        _bits("HST WFPC2", 1 | 2 | 4 | 16 | 32 | 512, 8),
        "DQ",
        "INSTRUME=WFPC2;",
        "WFPC2 Data Handbook, data quality flags",
    ),
    Observatory(
        # STScI keeps 16 (stable hot) and 512 (blobs), and the ramp fit removes the hits of 8192.
        _bits("HST WFC3/IR", 1 | 2 | 4 | 8 | 32 | 128 | 4096, 256),
        "DQ",
        "(TELESCOP=HST|INSTRUME=WFC3);.*DETECTOR=IR;",
        "spacetelescope/hstcal, wf3dq.h; drizzlepac's final_bits",
    ),
    Observatory(
        # Lost, filled, bad, hot, bad column, bad reference, cosmic rays; full well, A-to-D limit.
        _bits("HST", 1 | 2 | 4 | 16 | 128 | 512 | 4096 | 8192, 256 | 2048),
        "DQ",
        "TELESCOP=HST;|INSTRUME=(ACS|WFC3|STIS);",
        "spacetelescope/hstcal, acsdq.h and wf3dq.h",
    ),
    Observatory(
        # Bad, cosmic ray; saturated, no data, unilluminated. Its fixPixels sets "no data".
        _bits("Gemini DRAGONS", 1 | 8, 4 | 16 | 64, mark=16),
        "DQ",
        "=GEMINI|INSTRUME=GMOS",
        "GeminiDRSoftware/DRAGONS, DQ_definitions.py",
    ),
    Observatory(
        # Its cubes hold only 0 and 1, where Euro3D's 1 would be a corrected telluric line.
        _bits("ESO MUSE", 1 | EURO3D[0], EURO3D[1]),
        "DQ",
        "INSTRUME=MUSE;",
        "musevlt/mpdaf, euro3D.py",
    ),
    Observatory(
        _bits("ESO Euro3D", *EURO3D),
        "DQ|QUAL|QUALITY",
        r"(TELESCOP|ORIGIN)=ESO\b|HDUCLAS3=FLAG32BIT",
        "musevlt/mpdaf, euro3D.py",
    ),
    Observatory(
        BANZAI, "BPM", "ORIGIN=[^;]*LCO|PIPEVER=[^;]", "LCOGT/banzai, bpm.py and cosmic.py"
    ),
    Observatory(
        # Bad, hot, dead, cosmic ray, no flat, low flat; saturated.
        _bits("DESI", DESI, 8, clear=DESI),
        "MASK",
        "INSTRUME=DESI;",
        "desihub/desispec, maskbits.py",
    ),
    Observatory(
        # All but these: saturated, off the slits; and 256, which only an extraction rejected.
        _bits("PypeIt", PYPEIT, 4 | 16, clear=PYPEIT),
        "BPMMASK",
        "",
        "pypeit/PypeIt, imagebitmask.py",
    ),
    Observatory(DECAM, "", "INSTRUME=DECAM;", "legacysurvey/legacypipe, cpimage.py"),
)

PLAIN = Convention("plain", NON_ZERO, clear=EVERY, unknown=NON_ZERO)
UNKNOWN = Convention("unknown bits", NON_ZERO, unknown=NON_ZERO)
# What a run of ours left masked, in a file with no plane of its own to say so: bad; skipped.
LEFT = _bits("astrofix_ccd", 1, 2, clear=1)

# Where a header names its planes, as those of LSST and Rubin do, these are the names that matter.
BAD_NAMES = re.compile(
    r"BAD(PIX(ELS?)?|COL(UMNS?)?)?|BPM|CR|COSMIC(RAYS?)?|(HOT|DEAD)(PIX(ELS?)?)?|DEFECT(IVE)?|"
    r"FLICKERING|COLUMN|ROW|NONFUNC|DONOTUSE"
)
SKIP_NAMES = re.compile(r"SAT(UR(ATED|ATION)?)?|OVERFLOW|BLEED|NODATA|OFFSLITS?")
FILLED_NAMES = re.compile(r"INTRP|INTERP(OLATED)?")
IDENTITY = "TELESCOP", "OBSERVAT", "ORIGIN", "INSTRUME", "DETECTOR", "PIPEVER"


def find_convention(file: FitsFile, number: int, image: int) -> Convention:
    """Return the convention of a mask HDU that belongs to the HDU ``image``, from headers alone."""
    if file.card(number, "AFXHDU") is not None:
        return LEFT
    if named := _named_planes(file, number) or _named_planes(file, 0):
        return named
    name, cards = file.name(number), identity(file, number, image)
    for row in OBSERVATORIES:
        if re.search(f"({row.plane})[_.-]?\\d*$", name) and re.search(row.cards, cards):
            return row.convention
    return UNKNOWN if name.endswith("DQ") or name.startswith(("QUAL", "FLAGS")) else PLAIN


def identity(file: FitsFile, number: int, image: int) -> str:
    """Return the cards that tell where a file comes from, as one text."""
    cards = "".join(f"{key}={file.inherited(image, key)};" for key in IDENTITY)
    uint32 = file.card(number, "BITPIX") == 32 and file.card(number, "BZERO") == 2**31
    return f"{cards}HDUCLAS3={file.inherited(number, 'HDUCLAS3')};{'UINT32' * uint32}"


def _named_planes(file: FitsFile, number: int) -> Convention | None:
    planes = list(_planes(file, number))

    def bits(names: re.Pattern) -> int:
        return sum({bit for name, bit, _ in planes if names.fullmatch(re.sub(r"[\W_]", "", name))})

    bad, skip, mark = bits(BAD_NAMES), bits(SKIP_NAMES), bits(FILLED_NAMES)
    if any(complete for *_, complete in planes):
        return _bits("named planes", bad, skip, mark=mark & -mark)
    if not bad | skip:
        return None
    # BITn cards are often mere remarks, so a bit that we cannot place stays in doubt.
    other = Selection(EVERY & ~(bad | skip | mark))
    return Convention("named bits", Selection(bad | other.bits), Selection(skip), unknown=other)


def _planes(file: FitsFile, number: int) -> Iterator[tuple[str, int, bool]]:
    """Yield each plane's name and bit, and whether its spelling is a pipeline's full account."""
    for key in file.hdus[number].header:
        if not key.upper().startswith(("MP_", "MSKN", "BIT", "MASKBIT")):
            continue
        key, value = key.upper(), file.card(number, key)
        if key.startswith("MP_") and isinstance(value, int) and 0 <= value < 64:
            yield key[3:], 1 << value, True
        elif (match := re.fullmatch(r"(MSKN|BIT|MASKBIT)_?(\d+)", key)) and isinstance(value, str):
            place = int(match[2])
            bit = file.card(number, f"MSKM{match[2]}", 1 << place if place < 64 else 0)
            if isinstance(bit, int):
                yield value.upper(), bit & EVERY, match[1] == "MSKN"
