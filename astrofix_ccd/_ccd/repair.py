"""Decide which pixels of an array to repair, and repair them plane by plane."""

import warnings
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from astropy import log

from .._checks import RepairWarning, check_integer, check_number
from .._models.errors import NoiseLaw, measure_law
from .._models.fill import MODEL_NAMES, Model, fill, train
from .._models.reach import find_too_wide, grow_mask
from .._models.sampling import spread_indices
from .._models.training import few_notes
from .._threads import available_cores, stop_if_asked
from .arrays import Plane, colours, result_dtype, working_dtype
from .frames import make_frame
from .uncertainty import Stated

MAX_GROW, MAX_RADIUS, MAX_THREADS = 1000, 10_000, 4096

# Training on each of many small planes would cost far more than filling them, and teach less.
MANY_PLANES, SMALL_PLANE = 64, 2**20


@dataclass(frozen=True)
class Settings:
    """The options of `fix_pixels` that shape the repair itself."""

    model: Model | str = "adaptive"
    grow: float = 0
    max_radius: float = 32
    noise_seed: Any = None
    n_threads: int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model) and not (
            isinstance(self.model, str) and self.model in MODEL_NAMES
        ):
            raise (ValueError if isinstance(self.model, str) else TypeError)(
                f"model must be 'adaptive', 'stationary' or a model object, not {self.model!r:.60}."
                " To open a model file, use read_model."
            )
        check_number("grow", self.grow, 0, MAX_GROW)
        check_number("max_radius", self.max_radius, 1, MAX_RADIUS)
        if self.n_threads is not None:
            check_integer("n_threads", self.n_threads, 1, MAX_THREADS)
        if not isinstance(self.noise_seed, np.random.Generator | np.random.SeedSequence | None):
            check_integer("noise_seed", self.noise_seed, 0)

    @property
    def threads(self) -> int:
        return self.n_threads or available_cores()


@dataclass
class Repair:
    """A repaired copy of an array, and what was done to it."""

    data: np.ndarray
    repaired: np.ndarray
    left: np.ndarray  # bad or skipped, and not repaired
    errors: np.ndarray | None = None  # in the terms of the stated uncertainty, or else as sigma
    errors_unit: Any = None  # None if no uncertainty was stated
    models: list[Model | str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def announce(self) -> None:
        """Log the notes and raise the warnings, once each, from the user's own line."""
        for note in few_notes(self.notes):
            log.info(note)
        for message in dict.fromkeys(self.warnings):
            warnings.warn(message, RepairWarning, stacklevel=3)


class Patch(NamedTuple):
    """The fills of one plane or colour, and its noise law if errors are to be estimated."""

    part: Plane
    pixels: np.ndarray
    values: np.ndarray
    sigma: np.ndarray | None
    law: NoiseLaw | None
    n_lost: int


def repair_array(
    data: np.ndarray,
    masks: list[np.ndarray | None],
    skip: np.ndarray | None,
    settings: Settings,
    *,
    stated: Stated | None = None,
    want_errors: bool = False,
    mosaic: bool = False,
) -> Repair:
    """Repair the masked and non-finite pixels. ``masks`` and ``skip`` have the data's shape."""
    stop_if_asked()
    with np.errstate(over="ignore", invalid="ignore"):
        work = np.array(data, working_dtype(result_dtype(data)), order="C")
    stop_if_asked()
    bad = np.isfinite(work)
    np.logical_not(bad, out=bad)
    for mask in masks:
        if mask is not None:
            bad |= mask
    result = Repair(work, bad, np.zeros(data.shape, bool))
    n_bad = np.count_nonzero(bad)
    if 0.75 * bad.size < n_bad < bad.size:
        result.warnings.append(
            f"{n_bad / bad.size:.0%} of the pixels are masked. Is the mask inverted? "
            "True, or non-zero, marks a bad pixel."
        )
    rng = None if settings.noise_seed is None else np.random.default_rng(settings.noise_seed)

    planes = list(np.ndindex(data.shape[:-2])) if data.size else []
    patches = []
    with np.errstate(all="ignore"):  # corrupt values may overflow, and every fill is checked
        n_lost = sum(_choose(result, plane, skip, settings) for plane in planes)
        parts = [plane + colour for plane in planes for colour in colours(data.shape, mosaic)]
        if len(planes) > MANY_PLANES and data.size <= SMALL_PLANE * len(planes):
            settings = _share_a_model(result, parts, stated, settings)
        for part in parts:
            stop_if_asked()
            patches.append(_fill_part(result, part, stated, settings, want_errors, rng))
            n_lost += patches[-1].n_lost
        _finish(result, data, patches, stated, want_errors)
    if n_lost:
        result.warnings.append(
            f"{n_lost} bad pixels were left masked, since they lie in regions with no usable pixel "
            f"within max_radius={settings.max_radius:g}."
        )
    return result


def _choose(result: Repair, plane: Plane, skip: np.ndarray | None, settings: Settings) -> int:
    """Sort a plane's bad pixels into repaired and left. Return how many are out of reach."""
    bad, left = result.repaired[plane], result.left[plane]
    missing = bad
    if skip is not None:
        left |= skip[plane]
        bad &= ~left
    if settings.grow >= 1:
        bad[...] = grow_mask(bad, settings.grow) & ~left
    if skip is not None:
        missing = bad | left
    too_wide = find_too_wide(missing, settings.max_radius)
    n_lost = 0
    if too_wide is not None:
        n_lost = int(np.count_nonzero(too_wide & bad))
        left |= too_wide
        bad &= ~too_wide
    if skip is not None or too_wide is not None:
        result.data[plane][left] = np.nan
    return n_lost


def _share_a_model(
    result: Repair, parts: list[Plane], stated: Stated | None, settings: Settings
) -> Settings:
    """Train the named model once, on planes from all through a cube."""
    if not isinstance(settings.model, str) or not result.repaired.any():
        return settings
    result.data[result.repaired] = np.nan
    usable = [part for part in parts if not np.isnan(result.data[part]).all()]
    chosen = (usable[n] for n in spread_indices(len(usable), MANY_PLANES))
    model, notes = train(settings.model, (make_frame(result.data, stated, p)[0] for p in chosen))
    result.notes += notes
    return replace(settings, model=model)


def _fill_part(
    result: Repair,
    part: Plane,
    stated: Stated | None,
    settings: Settings,
    want_errors: bool,
    rng: np.random.Generator | None,
) -> Patch:
    """Work out the fills of one plane or colour. Pixels that get none move to ``result.left``."""
    index = np.flatnonzero(result.repaired[part])
    values, sigma, law = np.full(len(index), np.nan), None, None
    if len(index) or (want_errors and stated is None):
        result.data[part].put(index, np.nan)
        frame, errors = make_frame(result.data, stated, part)
        has_data = len(frame.sample(256)) > 0
        if has_data and want_errors and stated is None:
            law = measure_law(frame)
        if has_data and len(index):
            threads = settings.threads
            values, sigma, model, notes = fill(
                frame, index, settings.model, want_errors, rng, threads
            )
            if sigma is not None and errors is not None:
                sigma = np.maximum(sigma, errors.noise_at(index, values, threads))
            result.models.append(model)
            result.notes += notes
    sound = np.isfinite(values if sigma is None else values + sigma)
    if sound.all():
        return Patch(part, index, values, sigma, law, 0)
    lost = index[~sound]
    result.repaired[part].flat[lost], result.left[part].flat[lost] = False, True
    sigma = None if sigma is None else sigma[sound]
    return Patch(part, index[sound], values[sound], sigma, law, len(lost))


def _finish(
    result: Repair, data: np.ndarray, patches: list[Patch], stated: Stated | None, want_errors: bool
) -> None:
    """Write the fills, only now, so that none was ever taken for a measurement."""
    work, dtype = result.data, result_dtype(data)
    if want_errors and stated is not None:
        result.errors = np.array(stated.array, result_dtype(stated.array), order="C")
        result.errors_unit = stated.unit
    elif want_errors:
        result.errors = np.full(data.shape, np.nan, work.dtype)
        for patch in patches:
            if patch.law is not None:
                patch.law.write_sigmas(work[patch.part], result.errors[patch.part])
    if work.dtype != dtype:
        result.data = np.array(data, dtype, order="C")
    elif stated is not None or result.left.any():
        np.copyto(work, data)  # restores the pixels that were hidden but not repaired
    limit = np.finfo(dtype).max
    for part, index, values, sigma, *_ in patches:
        result.data[part].put(index, np.clip(values, -limit, limit))
        if result.errors is not None and sigma is not None:
            result.errors[part].flat[index] = (stated or Stated(result.errors, 1)).express(sigma)
