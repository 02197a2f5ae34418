"""`make_mask`: what a detector always has, and the file that holds it."""

import io
import warnings
from collections import Counter
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from astropy.io import fits

from .._ccd.arrays import split
from .._ccd.finding import SMALLEST, saturation_level
from .._ccd.frames import training_frames
from .._ccd.planes import Box, Geometry, card, colours_last
from .._ccd.settings import Settings
from .._checks import RepairWarning
from .._models.finding.kinds import PERSISTENT
from .._models.finding.persistent import Census
from .._threads import FILE, report_step, serial_blas
from .disk import write_whole
from .frame_kinds import read_exposure
from .images import Entry, FramesLike, each_image
from .maskfiles.placement import CARDS


def make_mask(
    frames: FramesLike, *, bayer: bool | None = None, n_threads: int | None = None
) -> np.ndarray:
    """Find what a detector always has: hot, dead and flickering pixels, and bad columns and rows.

    A pixel counts if it misbehaves in more frames than chance hits would explain. Darks show the
    faintest hot pixels, and flats the dead ones, but lights alone will do.

    Parameters
    ----------
    frames : image, path, several of those, or `ccdproc.ImageFileCollection`
        Any mix of darks, biases, flats and lights from one detector. Headers tell them apart, or
        else their pixels do. Files are read one at a time, and a cube counts as its planes.
    bayer, n_threads : optional
        As for `fix_pixels`.

    Returns
    -------
    numpy.ndarray
        True where a pixel is bad. For files with several amplifiers it has one plane for each, and
        `fix_file` takes it as it is. If their shapes differ, it is a list of such planes.

    Examples
    --------
    >>> import numpy as np
    >>> from astrofix_ccd import make_mask
    >>> darks = np.random.default_rng(0).normal(1000, 10, (3, 64, 64))
    >>> darks[:, 20, 30] += 300  # a hot pixel
    >>> darks[1, 40, 10] += 5000  # a hit
    >>> np.argwhere(make_mask(darks)).tolist()
    [[20, 30]]
    """
    survey = survey_detector(frames, bayer, n_threads)
    for message in survey.warnings:
        warnings.warn(message, RepairWarning, stacklevel=2)
    masks = [amplifier.kinds > 0 for amplifier in survey.amplifiers]
    if len({mask.shape for mask in masks}) > 1:
        return masks  # type: ignore[return-value]
    return masks[0] if len(masks) == 1 else np.array(masks)


class AmplifierMask(NamedTuple):
    kinds: np.ndarray  # as _models/finding/kinds.py lists them
    meta: Mapping  # of its first frame


class Survey(NamedTuple):
    amplifiers: list[AmplifierMask]
    n_frames: Counter[str]  # of each kind
    warnings: list[str]


class _Amplifier(NamedTuple):
    census: Census
    section: Box
    shape: tuple[int, ...]
    meta: Mapping
    label: str
    n_in_file: int


def survey_detector(frames: FramesLike, bayer: bool | None, n_threads: int | None) -> Survey:
    threads = Settings(n_threads=n_threads).threads
    amplifiers: dict[int, _Amplifier] = {}
    for number, entry in enumerate(each_image(frames), 1):
        label = str(entry.path or f"frame {number}")
        report_step(f"searching {label}", FILE)
        here = _describe(entry, label, bayer, threads)
        first = amplifiers.setdefault(entry.place.in_file, here)
        if (here.shape, here.n_in_file) != (first.shape, amplifiers[0].n_in_file):
            other = first if here.shape != first.shape else amplifiers[0]
            raise ValueError(
                f"{here.label} has {_layout(here)}, but {other.label} has {_layout(other)}. "
                "Make a mask for each binning or subframe, from its own frames."
            )
        _count(entry, first, bayer)
    if not any(one.census.tallies for one in amplifiers.values()):
        raise ValueError(f"frames holds no image of at least {SMALLEST} x {SMALLEST} good pixels")

    masks, n_frames = [], Counter[str]()
    for one in amplifiers.values():
        masks.append(AmplifierMask(np.zeros(one.shape, np.uint8), one.meta))
        with serial_blas(), np.errstate(all="ignore"):
            masks[-1].kinds[one.section] = one.census.kinds()
    for (kind, _), tally in amplifiers[0].census.tallies.items():
        n_frames[kind] += tally.count
    share = max(np.mean(mask.kinds > 0) for mask in masks)
    message = f"{share:.0%} of the pixels came out bad. Are these raw frames from one detector?"
    return Survey(masks, n_frames, [message] if share > 0.1 else [])


def _describe(entry: Entry, label: str, bayer: bool | None, threads: int) -> _Amplifier:
    whole = split(entry.image, "each frame")[0].shape
    shape = whole[:2] if colours_last(whole) else whole[-2:]
    section = Geometry.of(entry.image, whole, bayer).data_section or np.s_[:, :]
    meta = {key: card(getattr(entry.image, "meta", {}), key) for key in CARDS}
    census = Census(np.broadcast_to(0, shape)[section].shape, threads)
    return _Amplifier(census, section, shape, meta, label, entry.place.n_in_file)


def _layout(one: _Amplifier) -> str:
    return (
        f"{one.n_in_file} images of shape {one.shape}"
        if one.n_in_file > 1
        else f"shape {one.shape}"
    )


def _count(entry: Entry, amplifier: _Amplifier, bayer: bool | None) -> None:
    exposure = read_exposure(getattr(entry.image, "meta", {}))
    with serial_blas(), np.errstate(all="ignore"):
        for frame, _ in training_frames(entry.image, bayer, section=amplifier.section):
            if min(frame.data.shape) >= SMALLEST:
                amplifier.census.add(frame, exposure, saturation_level(entry.image))


def write_survey(survey: Survey, path: Path, overwrite: bool) -> None:
    """Write a MASK for each amplifier, with the cards that say where it lies on the detector."""
    hdus = fits.HDUList([fits.PrimaryHDU()] if len(survey.amplifiers) > 1 else [])
    for number, (kinds, meta) in enumerate(survey.amplifiers, 1):
        hdu = fits.ImageHDU(kinds) if hdus else fits.PrimaryHDU(kinds)
        hdu.header.update(EXTNAME="MASK", EXTVER=number, OBSTYPE="BPM")
        for name, bit in PERSISTENT.items():
            hdu.header[f"BIT{bit.bit_length() - 1}"] = name.upper(), f"the value {bit}"
        hdu.header["AFXNFRAM"] = survey.n_frames.total(), "frames that astrofix_ccd made this from"
        hdu.header.update({k: v for k, v in meta.items() if isinstance(v, str | int | float)})
        hdus.append(hdu)
    buffer = io.BytesIO()
    hdus.writeto(buffer, checksum=True)
    with write_whole(path, overwrite) as file:
        file.write(buffer.getbuffer())
