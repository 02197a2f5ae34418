"""`cosmicray_gpr`: find the hits with either detector, and fill them with our model."""

from dataclasses import dataclass, field
from typing import Any, overload

import numpy as np
from astropy.nddata import CCDData
from numpy.typing import ArrayLike

from .._checks import check_number
from .._finding import kinds
from .arrays import ImageLike, KeptKind, MaskLike, in_memory, split
from .finding import Found, Search, check_caution, either, find_in_image
from .fix_pixels import Output, repair_image
from .header import KeywordLike
from .lacosmic import find_with_lacosmic, review_hits
from .settings import ModelChoice, Seed, Settings

DETECTORS = ("learned", "lacosmic")
# These say nothing of how to detect, so they do not select L.A.Cosmic.
NEUTRAL_OPTIONS = ("gain", "readnoise", "satlevel", "verbose", "gain_apply", "cleantype")
LACOSMIC_OPTIONS = (
    *("sigclip", "sigfrac", "objlim", "pssl", "niter", "sepmed", "fsmode", "psfmodel"),
    *("psffwhm", "psfsize", "psfk", "psfbeta", "inbkg", "invar"),
)


@overload
def cosmicray_gpr(
    ccd: KeptKind,
    *,
    detector: str | None = ...,
    caution: float = ...,
    give_back: bool = ...,
    mask: MaskLike | None = ...,
    model: ModelChoice = ...,
    skip: MaskLike | None = ...,
    grow: float = ...,
    max_radius: float = ...,
    keep_mask: bool = ...,
    uncertainty: bool | None = ...,
    noise_seed: Seed | None = ...,
    bayer: bool | None = ...,
    flag: int | None = ...,
    n_threads: int | None = ...,
    add_keyword: KeywordLike = ...,
    **detection: Any,
) -> KeptKind: ...
@overload
def cosmicray_gpr(
    ccd: ArrayLike,
    *,
    detector: str | None = ...,
    caution: float = ...,
    give_back: bool = ...,
    mask: MaskLike | None = ...,
    model: ModelChoice = ...,
    skip: MaskLike | None = ...,
    grow: float = ...,
    max_radius: float = ...,
    keep_mask: bool = ...,
    uncertainty: bool | None = ...,
    noise_seed: Seed | None = ...,
    bayer: bool | None = ...,
    flag: int | None = ...,
    n_threads: int | None = ...,
    add_keyword: KeywordLike = ...,
    **detection: Any,
) -> np.ndarray: ...
def cosmicray_gpr(
    ccd: ImageLike,
    *,
    detector: str | None = None,
    caution: float = 0,
    model: ModelChoice = "adaptive",
    give_back: bool = True,
    mask: MaskLike | None = None,
    skip: MaskLike | None = None,
    grow: float = 0,
    max_radius: float = 32,
    keep_mask: bool = False,
    uncertainty: bool | None = None,
    noise_seed: Seed | None = None,
    bayer: bool | None = None,
    flag: int | None = None,
    n_threads: int | None = None,
    add_keyword: KeywordLike = True,
    **detection: Any,
) -> CCDData | np.ndarray:
    """Find cosmic rays and hot pixels, and repair them along with any other bad pixels.

    Unlike `ccdproc.cosmicray_lacosmic`, this leaves the unit and every good pixel as they were.

    Parameters
    ----------
    ccd : `~astropy.nddata.CCDData`, array, masked array or `~astropy.units.Quantity`
        The image.
    detector : {"learned", "lacosmic"}, optional
        The default is that of `find_bad_pixels`, unless you pass an option of L.A.Cosmic's alone.
    caution : float, optional
        As for `find_bad_pixels`.
    model : {"adaptive", "stationary"}, `AdaptiveModel` or `StationaryModel`, optional
        The model that fills the hits.
    give_back : bool, optional
        L.A.Cosmic flags sharp stars, and good neighbours along with a hit. By default, those that
        the learned detector knows for light keep their values. False selects L.A.Cosmic.
    mask, skip, grow, max_radius, keep_mask, uncertainty, noise_seed, bayer, flag : optional
        As for `fix_pixels`.
    n_threads, add_keyword : optional
        As for `fix_pixels`.
    **detection
        The options of `ccdproc.cosmicray_lacosmic`, with its defaults: ``sigclip``, ``gain``,
        ``readnoise``, ``satlevel``, ``objlim`` and the rest. They serve detection only, so
        ``gain_apply`` has no effect. The learned detector measures the noise itself, and uses
        ``gain`` only to bring ``satlevel`` from electrons to the image's unit.

    Returns
    -------
    `~astropy.nddata.CCDData`, or the kind of array that was given
        As from `fix_pixels`.

    References
    ----------
    van Dokkum, P. G. 2001, PASP, 113, 1420, for L.A.Cosmic.

    Examples
    --------
    >>> import numpy as np
    >>> from astrofix_ccd import cosmicray_gpr
    >>> image = np.random.default_rng(0).normal(1000, 10, (64, 64))
    >>> image[20, 30:34] += 5000
    >>> bool(cosmicray_gpr(image).max() < 1050)
    True
    """
    settings = Settings(model, grow, max_radius, noise_seed, n_threads)
    output = Output(keep_mask, uncertainty, flag, add_keyword)
    chosen = Detection.from_options(
        detector=detector, caution=caution, give_back=give_back, **detection
    )
    ccd = in_memory(ccd)
    shape = split(ccd)[0].shape
    found = chosen.find(ccd, either(shape, mask, skip), bayer, settings.threads)
    repair = repair_image(ccd, either(shape, mask, found.kinds), skip, bayer, settings, output)
    repair.warnings.extend(found.warnings)
    repair.announce()
    return output.wrap(ccd, repair)


@dataclass(frozen=True)
class Detection:
    """A choice of detector, with its options checked."""

    detector: str = "learned"
    caution: float = 0
    give_back: bool = True
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def from_options(
        cls, detector: str | None = None, caution: float = 0, give_back: bool = True, **options: Any
    ) -> "Detection":
        for name, value in options.items():
            if name not in NEUTRAL_OPTIONS + LACOSMIC_OPTIONS:
                known = ", ".join(NEUTRAL_OPTIONS + LACOSMIC_OPTIONS)
                raise TypeError(f"{name!r} is not an option; L.A.Cosmic's are {known}")
            if name in ("gain", "readnoise", "sigclip", "sigfrac", "objlim"):
                check_number(name, getattr(value, "value", value), 1e-30 if name == "gain" else 0)
        theirs = [name for name in LACOSMIC_OPTIONS if options.get(name) is not None]
        theirs += [] if give_back else ["give_back"]
        if detector is None:
            detector = "lacosmic" if theirs else "learned"
        if detector not in DETECTORS:
            raise ValueError(f"detector must be 'learned' or 'lacosmic', not {detector!r:.60}")
        if detector == "learned" and theirs:
            raise ValueError(f"{theirs[0]} is for L.A.Cosmic; the learned detector takes caution")
        if detector == "lacosmic" and caution:
            raise ValueError("caution is for the learned detector; L.A.Cosmic takes sigclip")
        return cls(detector, check_caution(caution), bool(give_back), options)

    def find(
        self,
        image: Any,
        unusable: np.ndarray,
        bayer: bool | None,
        n_threads: int,
        *,
        dead: bool = False,
        measure_noise: bool = False,
    ) -> Found:
        """Search an image. ``measure_noise`` takes the place of L.A.Cosmic's default gain."""
        level, gain = (self.options.get(name) for name in ("satlevel", "gain"))
        if level is not None:
            level = float(
                getattr(level, "value", level) / getattr(gain, "value", 1 if gain is None else gain)
            )
        search = Search(dead, self.caution, level)
        if self.detector == "learned":
            return find_in_image(image, unusable, bayer, search, n_threads)
        hits = find_with_lacosmic(image, unusable, bayer, self.options, measure_noise)
        hits, warnings = review_hits(image, hits, unusable, bayer, self.give_back, n_threads)
        found = hits * np.uint8(kinds.HIT)
        if dead:
            found = np.maximum(
                found, find_in_image(image, unusable, bayer, search, n_threads).kinds
            )
        return Found(found, warnings)
