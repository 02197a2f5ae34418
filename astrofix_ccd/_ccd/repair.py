"""Decide which pixels of an array to repair, and repair them plane by plane."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from astropy import log

from .._checks import RepairWarning, check_integer, check_number
from .._models.errors import measure_law
from .._models.fill import MODEL_NAMES, Model, fill
from .._models.reach import find_too_wide, grow_mask
from .._threads import available_cores
from .arrays import Plane, colours, result_dtype, working_dtype
from .frames import make_frame
from .uncertainty import Stated

MAX_GROW, MAX_RADIUS, MAX_THREADS = 1000, 10_000, 4096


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
        for note in list(dict.fromkeys(self.notes))[:3]:
            log.info(note)
        for message in dict.fromkeys(self.warnings):
            warnings.warn(message, RepairWarning, stacklevel=3)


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
    dtype = result_dtype(data)
    with np.errstate(over="ignore", invalid="ignore"):
        work = np.array(data, working_dtype(dtype), order="C")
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
    if want_errors and stated is None:
        result.errors = np.full(data.shape, np.nan, work.dtype)
    rng = None if settings.noise_seed is None else np.random.default_rng(settings.noise_seed)

    n_lost = 0
    fills = []
    for plane in np.ndindex(data.shape[:-2]) if data.size else ():
        n_lost += _choose(result, plane, skip, settings)
        for colour in colours(data.shape, mosaic):
            part = plane + colour
            with np.errstate(all="ignore"):  # corrupt values may overflow; fills are checked
                found = _fill_part(result, part, stated, settings, want_errors, rng)
            if found is None:
                n_lost += int(np.count_nonzero(bad[part]))
                result.left[part] |= bad[part]
                bad[part] = False
            else:
                fills.append((part, *found))
    if n_lost:
        result.warnings.append(
            f"{n_lost} bad pixels were left masked, since they lie in regions with no good pixel "
            f"within max_radius={settings.max_radius:g}."
        )

    # Only now are fills written, so none was ever taken for a measurement.
    if work.dtype != dtype:
        result.data = np.array(data, dtype, order="C")
    elif stated is not None or result.left.any():
        with np.errstate(invalid="ignore"):
            np.copyto(work, data)
    if want_errors and stated is not None:
        result.errors = np.array(stated.array, result_dtype(stated.array), order="C")
        result.errors_unit = stated.unit
    limit = np.finfo(dtype).max
    for part, index, values, sigma in fills:
        result.data[part].flat[index] = np.clip(values, -limit, limit)
        if result.errors is not None and sigma is not None:
            result.errors[part].flat[index] = (stated or Stated(result.errors, 1)).express(sigma)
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


def _fill_part(
    result: Repair,
    part: Plane,
    stated: Stated | None,
    settings: Settings,
    want_errors: bool,
    rng: np.random.Generator | None,
) -> tuple[np.ndarray, np.ndarray, np.ndarray | None] | None:
    """Return the index, fills and sigmas of one plane or colour, or None if it has no data."""
    index = np.flatnonzero(result.repaired[part])
    if not len(index) and result.errors is None:
        return index, np.empty(0), None
    result.data[part].flat[index] = np.nan
    frame, errors = make_frame(result.data, stated, part)
    if not len(frame.sample(256)):
        return None
    if result.errors is not None:
        measure_law(frame).write_sigmas(frame.data, result.errors[part])
    if not len(index):
        return index, np.empty(0), None
    n_threads = settings.n_threads or available_cores()
    values, sigma, model, notes = fill(frame, index, settings.model, want_errors, rng, n_threads)
    if sigma is not None and errors is not None:
        sigma = np.maximum(sigma, errors.noise_at(index, values, n_threads))
    sound = np.isfinite(values) if sigma is None else np.isfinite(values + sigma)
    if not sound.all():
        result.repaired[part].flat[index[~sound]] = False
        result.left[part].flat[index[~sound]] = True
        result.warnings.append("Some pixels were left masked, since their neighbours overflow.")
        index, values, sigma = index[sound], values[sound], None if sigma is None else sigma[sound]
    result.models.append(model)
    result.notes += notes
    return index, values, sigma
