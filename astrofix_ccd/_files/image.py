"""Repair one image of a file, and work out the changes to its planes."""

from dataclasses import replace

import numpy as np
from astropy.io import fits
from astropy.nddata import CCDData

from .._ccd.cosmic_rays import find_hits
from .._ccd.fix_pixels import Output, repair_image
from .._ccd.header import run_cards
from .._ccd.repair import Repair
from . import record
from .fitsfile import FitsFile
from .job import Job
from .layout import Image
from .quality import PLAIN, Convention, find_convention, fitting, has_bits, read_bits
from .read import read_pixels
from .rewrite import Patch, Rewrite


def fix_image(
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
    settings = replace(job.settings, noise_label=f"{file.path.name}[{image.number}]")
    repair = repair_image(ccd, mask, skip if skip.any() else None, job.bayer, settings, output)
    repair.left[earlier] = False

    index = np.flatnonzero(repair.repaired)
    cards = run_cards(file.hdus[image.number].header, repair)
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
