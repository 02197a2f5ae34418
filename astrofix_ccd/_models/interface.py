"""What both models answer, and how the public model classes hold them."""

from typing import NamedTuple, Protocol

import numpy as np

from .frame import Frame


class Prediction(NamedTuple):
    """What a model makes of some missing pixels, in the frame's own unit."""

    value: np.ndarray
    sigma: np.ndarray | None  # before calibration. The paper's model has no noise scale.
    soundness: np.ndarray | float  # from 1 down to 0, where the value must not be used


class Model(Protocol):
    """The paper's model or the adaptive one."""

    name: str

    def predict(self, frame: Frame, index: np.ndarray, n_threads: int) -> Prediction: ...


class ModelHolder:
    """The base of the public model classes. It keeps a model's workings out of their interface."""

    def __init__(self, model: Model) -> None:
        self._model = model


def held_model(model: "ModelHolder | Model | str") -> Model | str:
    """Return the model that a public object holds, and anything else as it is."""
    return model._model if isinstance(model, ModelHolder) else model
