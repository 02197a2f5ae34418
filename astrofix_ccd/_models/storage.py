"""Models as JSON text, and back. docs/formats.rst describes the format."""

import json
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._checks import check_integer
from .._threads import serial_blas
from .adaptive import Adaptive
from .covariances import COVARIANCES
from .mixture import SIZE, Mixture
from .sky import Sky
from .stationary import Stationary, check_width

FORMAT, VERSION = "astrofix_ccd model", 1
MAX_BYTES = 16 * 2**20
MAX_COMPONENTS = 256
TRIANGLE = np.tril_indices(SIZE)


@dataclass(frozen=True, eq=False, repr=False)
class Tabulated:
    """A user's covariance, stored as its value at each offset, since code is never stored."""

    table: np.ndarray

    def __call__(self, dx: np.ndarray, dy: np.ndarray, a: float, h: Any) -> np.ndarray:
        return self.table

    def __repr__(self) -> str:
        return "<tabulated>"


def encode(model: Stationary | Adaptive) -> bytes:
    content: dict[str, Any] = {"format": FORMAT, "version": VERSION}
    if isinstance(model, Stationary):
        named = isinstance(model.covariance, str)
        content |= {
            "kind": "stationary",
            "a": model.a,
            "h": model.h,
            "width": model.width,
            "angle": model.angle,
            "covariance": model.covariance if named else model._table.tolist(),
        }
    else:
        content |= {
            "kind": "adaptive",
            "training_size": model.training_size,
            "weights": model._mixture.weights.tolist(),
            "means": model._mixture.means.tolist(),
            "factors": model._mixture.factors[:, TRIANGLE[0], TRIANGLE[1]].tolist(),
            "sky_factor": model._sky.factor[TRIANGLE].tolist(),
        }
    return json.dumps(content, allow_nan=False).encode() + b"\n"


def decode(text: bytes, stationary: type[Stationary], adaptive: type[Adaptive]) -> Any:
    """Return a model of one of the two classes. A ValueError says what is wrong with the text."""
    if len(text) > MAX_BYTES:
        raise ValueError(f"it is over {MAX_BYTES >> 20} MB, which no model file is")
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        opening = json.dumps({"format": FORMAT}).encode()[:-1]
        if text.startswith(opening) or opening.startswith(text):
            raise ValueError("it is cut short or damaged; copy it or train it again") from None
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise ValueError("it is not an astrofix_ccd model file; make one with model.write")
    version = content.get("version")
    if isinstance(version, int) and version > VERSION:
        raise ValueError(
            f"its format version {version} is newer than this release reads ({VERSION}); "
            "upgrade astrofix_ccd"
        )
    try:
        check_integer("version", version, 1)
        if content["kind"] == "stationary":
            return _decode_stationary(content, stationary)
        if content["kind"] == "adaptive":
            return _decode_adaptive(content, adaptive)
        raise ValueError("kind must be stationary or adaptive")
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else error
        raise ValueError(f"it is damaged ({cause}); copy it or train it again") from None


def _decode_stationary(content: dict[str, Any], kind: type[Stationary]) -> Stationary:
    covariance, width = content["covariance"], check_width(content["width"])
    if not (isinstance(covariance, str) and covariance in COVARIANCES):
        covariance = Tabulated(_numbers(content, "covariance", (2 * width - 1,) * 2))
    return kind(
        content["a"], content["h"], covariance=covariance, width=width, angle=content["angle"]
    )


def _decode_adaptive(content: dict[str, Any], kind: type[Adaptive]) -> Adaptive:
    count = check_integer("the number of weights", len(content["weights"]), 0, MAX_COMPONENTS)
    weights = _numbers(content, "weights", (count,))
    if (weights <= 0).any():
        raise ValueError("weights must be positive")
    means = _numbers(content, "means", (count, SIZE))
    with serial_blas():
        mixture = Mixture(weights, means, _factors(content, "factors", (count,)))
        sky = Sky(_factors(content, "sky_factor", ()))
    return kind(mixture, sky, check_integer("training_size", content["training_size"], 0))


def _numbers(content: dict[str, Any], key: str, shape: tuple[int, ...]) -> np.ndarray:
    array = np.array(content[key], float)
    if array.size == 0 == shape[0]:
        return array.reshape(shape)
    if array.shape != shape or not (np.abs(array) < 1e100).all():
        raise ValueError(f"{key} must be finite numbers of shape {shape}")
    return array


def _factors(content: dict[str, Any], key: str, shape: tuple[int, ...]) -> np.ndarray:
    factors = np.zeros((*shape, SIZE, SIZE))
    factors[..., TRIANGLE[0], TRIANGLE[1]] = _numbers(content, key, (*shape, len(TRIANGLE[0])))
    scales = np.linalg.svd(factors, compute_uv=False)
    if not ((scales > 1e-4) & (scales < 1e7) & (scales > 1e-8 * scales[..., :1])).all():
        raise ValueError(f"{key} must describe positive definite covariances")
    return factors
