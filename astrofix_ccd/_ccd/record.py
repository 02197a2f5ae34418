"""Record a repair in flags and in header cards. docs/formats.rst describes the cards."""

import copy
import sys
from collections.abc import Mapping, MutableMapping
from typing import Any

import numpy as np
from astropy.io import fits
from astropy.nddata import FlagCollection

from .._checks import check_integer
from .._models.adaptive import Adaptive
from .._models.fill import Model
from .._models.stationary import Stationary
from .repair import Repair

KERNEL_KEYS = ("AFXCOV", "AFXWIDTH", "AFXA", "AFXHX", "AFXHY", "AFXANGLE")
MAX_RUNS = 99


def check_flag(flag: Any) -> None:
    if flag is not None and check_integer("flag", flag, 1, 2**63).bit_count() != 1:
        raise ValueError(f"flag must be the value of one bit (1, 2, 4, 8, ...), not {flag}")


def new_flags(flags: Any, repaired: np.ndarray, flag: int | None) -> Any:
    """Return the flags of the result. ``repaired`` may become part of them."""
    if flags is None and flag is None:
        return repaired.view(np.uint8)
    if isinstance(flags, FlagCollection):
        if flag is not None:
            raise TypeError("flag needs ccd.flags to be one integer array, not a FlagCollection")
        copied = FlagCollection(shape=flags.shape)
        copied.update({name: np.array(layer) for name, layer in flags.items()})
        return copied
    flags = np.zeros(repaired.shape, np.uint8) if flags is None else np.array(flags)
    if flag is None:
        return flags
    if flags.dtype.kind not in "biu":
        raise TypeError(f"flag needs ccd.flags to hold integers, not {flags.dtype}")
    if flags.dtype.kind == "b" or flag > np.iinfo(flags.dtype).max:
        wider = np.promote_types(flags.dtype, np.min_scalar_type(flag))
        flags = flags.astype(wider if wider.kind in "iu" else np.uint64)
    flags[repaired] |= flags.dtype.type(flag)
    return flags


def model_name(model: Model | str) -> str:
    if isinstance(model, str):
        return model
    return "adaptive" if isinstance(model, Adaptive) else "stationary"


def run_cards(meta: Any, model: Model | str, repair: Repair) -> dict[str, tuple[Any, str] | None]:
    """Return the value and comment of each card for this run. None marks a card to remove."""
    n_repaired, n_left = (int(np.count_nonzero(a)) for a in (repair.repaired, repair.left))
    cards: dict[str, tuple[Any, str] | None] = {
        "AFXMODEL": (model_name(model), "astrofix_ccd model of the last repair"),
        "AFXNFIX": (n_repaired, "pixels repaired"),
        "AFXNLEFT": (n_left, "bad or skipped pixels left masked"),
        **dict.fromkeys(KERNEL_KEYS),
    }
    kernel = repair.models[0] if len(set(repair.models)) == 1 else model
    if isinstance(kernel, Stationary):
        h_x, h_y = np.broadcast_to(kernel.h, 2).tolist()
        name = kernel.covariance if isinstance(kernel.covariance, str) else "custom"
        values = (name, kernel.width, kernel.a, h_x, h_y, kernel.angle)
        comments = ("covariance", "[pix] window", "amplitude", "[pix] h_x", "[pix] h_y", "[deg]")
        cards.update(zip(KERNEL_KEYS, zip(values, comments, strict=True), strict=True))
    run = next((n for n in range(1, MAX_RUNS) if f"AFXRUN{n}" not in meta), MAX_RUNS)
    cards[f"AFXRUN{run}"] = (f"{model_name(model)}: {n_repaired} repaired, {n_left} left", "")
    return cards


def write_cards(meta: MutableMapping, model: Model | str, repair: Repair) -> None:
    for key, card in run_cards(meta, model, repair).items():
        if card is None:
            meta.pop(key, None)
        else:
            meta[key] = card if isinstance(meta, fits.Header) else card[0]


def check_add_keyword(add_keyword: Any) -> None:
    keyword = hasattr(add_keyword, "name") and hasattr(add_keyword, "value")
    if not keyword and not isinstance(add_keyword, bool | np.bool_ | str | Mapping | None):
        raise TypeError(
            "add_keyword must be True, False, a string, a dict or a ccdproc.Keyword, "
            f"not {add_keyword!r:.60}"
        )


def new_meta(meta: Any, add_keyword: Any, model: Model | str, repair: Repair) -> Any:
    """Return a copy of the header with the run logged, as ccdproc's ``add_keyword`` would."""
    meta = meta.copy() if isinstance(meta, fits.Header) else copy.deepcopy(meta)
    if isinstance(add_keyword, bool | np.bool_ | None):
        ccdproc = sys.modules.get("ccdproc")  # slow to import, and only its users can set this
        if add_keyword and getattr(getattr(ccdproc, "conf", None), "auto_logging", True):
            write_cards(meta, model, repair)
        return meta
    if isinstance(add_keyword, str):
        add_keyword = {add_keyword: None}
    elif not isinstance(add_keyword, Mapping):
        add_keyword = {add_keyword.name: add_keyword.value}
    for key, value in add_keyword.items():
        long = isinstance(meta, fits.Header) and len(key) > 8 and not key.startswith("HIERARCH")
        meta[f"HIERARCH {key}" if long else key] = getattr(value, "value", value)
    return meta
