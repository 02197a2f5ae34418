"""What to do to each file, and the rows that say what was done."""

from dataclasses import dataclass, fields
from typing import Any, NamedTuple

from astropy.table import Table

from .._ccd.cosmic_rays import check_detection
from .._ccd.fix_pixels import Output
from .._ccd.settings import Settings
from .masks import load_mask
from .quality import check_bits


class Row(NamedTuple):
    """What happened to one image, or to a file that failed or was already done."""

    file: str
    output: str
    status: str
    hdu: int = -1
    name: str = ""
    model: str = ""
    n_repaired: int = 0
    n_left: int = 0
    seconds: float = 0.0
    note: str = ""
    warning: str = ""
    error: str = ""


def as_table(rows: list[Row]) -> Table:
    table = Table(rows=rows or None, names=Row._fields, dtype=list(Row.__annotations__.values()))
    table["seconds"].format = ".2f"
    return table


@dataclass(frozen=True)
class Job:
    """The options of `fix_file`, checked and with their files read."""

    settings: Settings
    output: Output
    mask: Any = None
    skip: Any = None
    hdu: Any = None
    bits: int | None = None
    skip_bits: int | None = None
    cosmic_rays: dict[str, Any] | None = None
    bayer: bool | None = None
    overwrite: bool = False

    @classmethod
    def from_options(cls, **options: Any) -> "Job":
        settings = {f.name: options.pop(f.name) for f in fields(Settings) if f.name in options}
        output = {n: options.pop(n) for n in ("keep_mask", "uncertainty") if n in options}
        if unknown := options.keys() - {f.name for f in fields(cls)[2:]}:
            raise TypeError(f"{min(unknown)!r} is not an option of fix_file")
        for name in ("bits", "skip_bits"):
            options[name] = check_bits(name, options.get(name))
        for name in ("mask", "skip"):
            options[name] = load_mask(options.get(name))
        detection = options.get("cosmic_rays")
        if not isinstance(detection, dict):
            options["cosmic_rays"] = detection = {} if detection else None
        check_detection(detection or {})
        return cls(Settings(**settings), Output(**output), **options)
