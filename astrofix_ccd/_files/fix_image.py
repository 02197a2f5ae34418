"""Repair one image of a file: choose its pixels, fill them, and count what was done."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy.nddata import CCDData

from .._ccd.cosmic_rays import Detection
from .._ccd.finding import Found
from .._ccd.fix_pixels import Output, repair_image
from .._ccd.repair import Repair
from .._finding import kinds
from .batches.job import Job
from .fitsbytes.fitsfile import FitsFile
from .frame_kinds import read_exposure
from .layout import Image
from .maskfiles.kinds_of_mask import Target
from .observatories import LEFT
from .quality import Quality, read_quality
from .read import read_pixels
from .record import Causes, read_records


class FixedImage(NamedTuple):
    before: np.ndarray
    repair: Repair
    quality: Quality
    skipped: np.ndarray
    causes: Causes


def fix_image(file: FitsFile, image: Image, job: Job) -> FixedImage:
    """Notes and warnings go into ``image``."""
    ccd, name = read_pixels(file, image), file.name(image.number)
    target = Target(
        ccd.shape, ccd.meta, image.place, name, file.path.parent, image.notes, image.warnings
    )
    asked, skip = job.mask.select(target), job.skip.select(target)
    quality = read_quality(file, image, ccd.data, job.bits, job.skip_bits)
    earlier = read_records(file, image).repaired
    overruled = earlier
    for plane in quality.planes:
        if plane.convention is LEFT:  # what an earlier run skipped, this one may be asked to fill
            overruled = overruled | (plane.skip & asked)
    mask, skip = asked | (quality.repair & ~earlier), skip | (quality.skip & ~overruled)
    earlier = earlier & ~mask & ~skip & np.isfinite(ccd.data)
    unusable = skip | earlier  # a filled value is never used as a measurement

    found = _find(ccd, mask | unusable, image, job)
    output = job.output if image.error is None else Output(job.output.keep_mask)
    settings = replace(job.settings, noise_label=f"{file.path.name}[{image.number}]")
    bad = mask if found is None else mask | (found.kinds > 0)
    repair = repair_image(
        ccd, bad, unusable if unusable.any() else None, job.bayer, settings, output
    )
    repair.left[earlier] = False
    image.warnings.extend(repair.warnings + (found.warnings if found else []))
    return FixedImage(ccd.data, repair, quality, skip, _causes(ccd.data, found, repair.repaired))


def _find(ccd: CCDData, unusable: np.ndarray, image: Image, job: Job) -> Found | None:
    if job.find and (kind := read_exposure(ccd.meta).kind) in ("bias", "dark", "flat"):
        image.notes.append(
            f"This is a {kind}, so it was not searched for bad pixels: cleaning it apart from the "
            "lights would spoil their calibration. 'astrofix-ccd mask' makes a mask from it."
        )
        return None
    if not job.find and job.cosmic_rays is None:
        return None
    # GAIN cards mean too many things to be trusted, so L.A.Cosmic's noise is measured.
    detection = job.cosmic_rays or Detection(caution=job.caution)
    return detection.find(
        ccd, unusable, job.bayer, job.settings.threads, dead=job.find, measure_noise=True
    )


def _causes(before: np.ndarray, found: Found | None, repaired: np.ndarray) -> Causes:
    counts = np.bincount(
        np.zeros(0, int) if found is None else found.kinds[repaired], minlength=kinds.HIT + 1
    )
    hit, hot, dead = counts[[kinds.HIT, kinds.HOT, kinds.DEAD]].tolist()
    line = int(counts[kinds.COLUMN] + counts[kinds.ROW])
    non_finite = int(np.count_nonzero(~np.isfinite(before[repaired])))
    others = int(np.count_nonzero(repaired)) - non_finite - hit - hot - dead - line
    return Causes(others, non_finite, hit, hot, dead, line)
