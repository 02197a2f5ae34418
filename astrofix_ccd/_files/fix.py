"""`fix_file`: repair the science images of one FITS file, and change nothing else in it."""

import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from astropy import log
from astropy.table import Table

from .._checks import RepairWarning
from .._models.paper.training import few_notes
from .disk import PathLike, as_path, check_free, check_is_file, fingerprint, write_whole
from .fitsfile import FitsFile
from .image import fix_image
from .job import Job, Row, as_table
from .layout import find_images
from .masks import mask_for
from .rewrite import Rewrite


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
            repair = fix_image(rewrite, image, mask, skip, job, digest)
            rows.append(
                Row(
                    str(source),
                    str(destination),
                    "repaired",
                    image.number,
                    file.name(image.number),
                    repair.model_name,
                    int(np.count_nonzero(repair.repaired)),
                    int(np.count_nonzero(repair.left)),
                    time.perf_counter() - start,
                    " ".join(few_notes(repair.notes)),
                    " ".join(image.warnings + repair.warnings),
                )
            )
        with write_whole(destination, job.overwrite) as out:
            rewrite.write(out)
    return rows
