"""IRAF region lists, as editors and spreadsheets save them."""

import codecs
import re
import unicodedata

import numpy as np

MAX_BYTES = 2**28
Region = tuple[int, int, int, int]  # x1, x2, y1, y2: from 1, with both ends included

SEPARATORS = re.compile(r"[\s,;|:\[\]()\"'\u201c\u201d\u200b\ufeff\x1a]+")
NUMBER = re.compile(r"\+?[0-9]{1,9}(\.[0-9]{0,20})?(e\+?0{0,2}[0-9])?")
# A spreadsheet's error in a cell must not pass for a comment, or its region would be lost.
COMMENT = re.compile(r"#(?!(VALUE|REF|NUM|NULL|DIV/0)!|NAME\?|N/A).*", re.S)
HEADING = re.compile(r"(x|col|column) (y|row|line)|x\w* x\w* y\w* y\w*")
DECIMAL_COMMA = re.compile(r"(?<=[0-9]),0+(?![0-9])")


def parse_regions(raw: bytes) -> list[Region]:
    """Return the regions of a list. A ValueError names the line that does not parse."""
    if len(raw) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES >> 20} MB; save so large a mask as FITS")
    regions: list[Region] = []
    for number, line in enumerate(re.split(r"\r*\n|[\r\x85\u2028\u2029]", _decode(raw)), 1):
        entry = unicodedata.normalize("NFKC", COMMENT.sub("", line))
        if ";" in entry or "\t" in entry:
            entry = DECIMAL_COMMA.sub("", entry)
        fields = SEPARATORS.sub(" ", entry).lower().split()
        if not fields or (not regions and _is_heading(fields)):
            continue
        numbers = [float(field) for field in fields if NUMBER.fullmatch(field)]
        values = [int(value) for value in numbers if value.is_integer()]
        if len(values) != len(fields) or len(values) not in (2, 4) or min(values) < 1:
            raise ValueError(
                f"line {number} reads {line.strip()[:60]!r}, but must be 'x y' or 'x1 x2 y1 y2', "
                "in whole pixels counted from 1"
            )
        x, y = values[: len(values) // 2], values[len(values) // 2 :]
        regions.append((min(x), max(x), min(y), max(y)))
    return regions


def _is_heading(fields: list[str]) -> bool:
    return fields == ["sep="] or HEADING.fullmatch(" ".join(fields)) is not None


def _decode(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:2]:  # wide text without its mark
        bits = 32 if raw[1:3] == b"\0\0" else 16
        encoding = f"utf-{bits}-{'le' if raw[0] else 'be'}"
    else:
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError:
            encoding = "cp1252"  # any legacy encoding will do: only comments lie beyond ASCII
    return raw.decode(encoding, errors="replace")


def paint(regions: list[Region], shape: tuple[int, ...]) -> tuple[np.ndarray, int]:
    """Return the mask, and the number of regions that reach beyond it."""
    mask = np.zeros(shape, bool)
    for x1, x2, y1, y2 in set(regions):
        mask[..., y1 - 1 : y2, x1 - 1 : x2] = True
    return mask, sum(x2 > shape[-1] or y2 > shape[-2] for _, x2, _, y2 in regions)
