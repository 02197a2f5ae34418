"""`fix_file`: repair the science images of one FITS file, and change nothing else in it."""

import time
import warnings
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import log
from astropy.io import fits
from astropy.nddata import CCDData
from astropy.table import Table

from .._ccd.cosmic_rays import check_detection, find_hits
from .._ccd.fix import Output, repair_image
from .._ccd.record import model_name, run_cards
from .._ccd.repair import Repair, Settings
from .._checks import RepairWarning
from . import record
from .disk import PathLike, as_path, check_free, check_is_file, fingerprint, write_whole
from .fitsfile import FitsFile
from .layout import Image, find_images
from .masks import load_mask, mask_for
from .quality import PLAIN, Convention, check_bits, find_convention, fitting, has_bits, read_bits
from .read import read_pixels
from .rewrite import Patch, Rewrite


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


def fix_file(
    source: PathLike,
    destination: PathLike,
    *,
    mask: Any = None,
    overwrite: bool = False,
    hdu: Any = None,
    skip: Any = None,
    bits: Any = None,
    skip_bits: Any = None,
    cosmic_rays: bool | dict[str, Any] = False,
    **options: Any,
) -> Table:
    """Repair the science images of a FITS file, and write a copy that differs in nothing else.

    The error and mask planes are updated, and a REPAIRED extension is appended for each image.
    The output appears whole or not at all.

    Parameters
    ----------
    source, destination : path-like
        The file to read, and the file to write or an existing folder to write it into.
    mask : array_like, list of arrays or path-like, optional
        Bad pixels beyond the file's own: one mask for all its images, or one for each.
    overwrite : bool, optional
        Replace ``destination`` if it exists, even if it is ``source``.
    hdu : int, str, (str, int) or a list of those, optional
        The images to repair. The default is every science image.
    skip : array_like, list of arrays or path-like, optional
        Pixels to neither repair nor use.
    bits, skip_bits : int, list of int or str, optional
        The bits of the file's own mask to repair, and to skip. By default they are those that its
        observatory calls unusable, and saturated. 0 means none.
    cosmic_rays : bool or dict, optional
        Also find and repair cosmic rays. A dict holds detection options for `cosmicray_gpr`.
        Without ``gain`` or ``readnoise`` in it, the noise is measured from the image.
    **options
        ``model``, ``grow``, ``max_radius``, ``keep_mask``, ``noise_seed``, ``bayer`` and
        ``n_threads``, as for `fix_pixels`. ``uncertainty=True`` appends an UNCERT extension for
        an image that has no error plane.

    Returns
    -------
    `~astropy.table.Table`
        A row per image: ``file``, ``output``, ``status``, ``hdu``, ``name``, ``model``,
        ``n_repaired``, ``n_left``, ``seconds``, ``note``, ``warning`` and ``error``.
    """
    source, destination = as_path("source", source), as_path("destination", destination)
    job = Job.from_options(
        mask=mask,
        overwrite=overwrite,
        hdu=hdu,
        skip=skip,
        bits=bits,
        skip_bits=skip_bits,
        cosmic_rays=cosmic_rays,
        **options,
    )
    rows = run_job(source, destination / source.name if destination.is_dir() else destination, job)
    for note in dict.fromkeys(row.note for row in rows if row.note):
        log.info(note)
    for row in rows:
        if row.warning:
            warnings.warn(row.warning, RepairWarning, stacklevel=2)
    return as_table(rows)


def run_job(source: Path, destination: Path, job: Job) -> list[Row]:
    """Repair one file. Warnings come back in the rows, since this may run on another machine."""
    check_is_file(source)
    if not job.overwrite and destination.exists() and destination.samefile(source):
        raise FileExistsError(
            f"{destination} is the input itself; choose another output, or pass overwrite=True "
            "(--overwrite) to replace it"
        )
    check_free(destination, job.overwrite)
    with FitsFile(source) as file:
        rewrite, digest = Rewrite(file), fingerprint(source)
        images = find_images(file, job.hdu)
        rows = []
        for place, image in enumerate(images):
            start = time.perf_counter()
            mask, skip = (
                mask_for(name, given, file.shape(image.number), place, len(images), image.warnings)
                for name, given in (("mask", job.mask), ("skip", job.skip))
            )
            repair = _fix_image(rewrite, image, mask, skip, job, digest)
            rows.append(
                Row(
                    str(source),
                    str(destination),
                    "repaired",
                    image.number,
                    file.name(image.number),
                    model_name(job.settings.model),
                    int(np.count_nonzero(repair.repaired)),
                    int(np.count_nonzero(repair.left)),
                    time.perf_counter() - start,
                    " ".join(list(dict.fromkeys(repair.notes))[:3]),
                    " ".join(image.warnings + repair.warnings),
                )
            )
        with write_whole(destination, job.overwrite) as out:
            rewrite.write(out)
    return rows


def _fix_image(
    rewrite: Rewrite, image: Image, mask: np.ndarray, skip: np.ndarray, job: Job, digest: str
) -> Repair:
    file = rewrite.file
    ccd = read_pixels(file, image)
    earlier, _ = record.read_records(file, image)
    planes = []
    for number in image.masks:
        values = read_bits(file, number)
        convention = find_convention(file, number, image.number, values)
        planes.append((number, values, convention))
        convention = convention.overridden(job.bits, job.skip_bits)
        mask = mask | (has_bits(values, convention.repair) & ~earlier)
        skip = skip | (has_bits(values, convention.skip) & ~earlier)
    earlier = earlier & ~mask & ~skip & np.isfinite(ccd.data)
    skip = skip | earlier  # a filled value is never used as a measurement
    if job.cosmic_rays is not None:
        mask = mask | _find_hits(ccd, mask | skip, job)
    output = job.output if image.error is None else Output(job.output.keep_mask)
    repair = repair_image(ccd, mask, skip if skip.any() else None, job.bayer, job.settings, output)
    repair.left &= ~earlier

    index = np.flatnonzero(repair.repaired)
    cards = run_cards(file.hdus[image.number].header, job.settings.model, repair)
    rewrite.patches[image.number] = Patch(index, repair.data.ravel()[index], cards)
    for number, values, convention in planes:
        rewrite.patches[number] = _patch_mask(file, number, values, convention, repair, job)
    if repair.errors is not None and image.error is not None:
        rewrite.patches[image.error] = Patch(index, repair.errors.ravel()[index])
    elif repair.errors is not None:
        header = fits.Header({"UTYPE": "StdDevUncertainty"})
        version = rewrite.next_version("UNCERT")
        rewrite.append(record.companion(file, image, "UNCERT", version, repair.errors, header))

    header = record.record_header(job.output.keep_mask)
    header.extend((key, *card) for key, card in cards.items() if card)
    header["AFXINPUT"] = digest, "start of the input's SHA-256"
    header["HISTORY"] = record.printable(f"Repaired by astrofix_ccd from {file.path.name}")
    version, marks = rewrite.next_version(record.NAME), repair.repaired.view(np.uint8)
    rewrite.append(record.companion(file, image, record.NAME, version, marks, header))
    return repair


def _find_hits(ccd: CCDData, unusable: np.ndarray, job: Job) -> np.ndarray:
    """GAIN cards mean too many things to be trusted, so the noise is measured unless given."""
    options = dict(job.cosmic_rays or {})
    saturation = ccd.meta.get("SATURATE")
    if isinstance(saturation, int | float) and saturation > 1:
        options.setdefault("satlevel", saturation)
    measure = not options.keys() & {"gain", "readnoise", "invar", "inbkg", "pssl"}
    return find_hits(ccd, unusable, job.bayer, job.settings, options, measure_noise=measure)


def _patch_mask(
    file: FitsFile, number: int, old: np.ndarray, convention: Convention, repair: Repair, job: Job
) -> Patch:
    """Clear and set bits at repaired pixels. A plain mask also gains those that stay masked."""
    planes = tuple(range(repair.repaired.ndim - old.ndim))  # a 2-D mask may serve a cube
    repaired, left = repair.repaired.all(axis=planes), repair.left.any(axis=planes)
    new = old.copy()
    if not job.output.keep_mask:
        new[repaired] &= ~fitting(convention.clear, old.dtype)
    new[repaired] |= fitting(convention.mark, old.dtype)
    if convention == PLAIN:
        new[(left | repaired if job.output.keep_mask else left) & (new == 0)] = 1
    index = np.flatnonzero(new != old)
    values = new.ravel()[index]
    signed = file.card(number, "BITPIX") > 8 and not file.scaling(number).zero
    return Patch(index, values.view(f"i{old.itemsize}") if signed else values)
