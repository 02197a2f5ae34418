from typing import Any

import numpy as np

LANES: int
MAX_TARGETS: int

def stretch(snr: np.ndarray) -> tuple[np.ndarray, np.ndarray]: ...
def make_blocks(
    weights: np.ndarray,
    means: np.ndarray,
    covariances: np.ndarray,
    levels: np.ndarray,
    blocks: np.ndarray,
) -> None: ...
def condition(
    solver: Any,
    snr: np.ndarray,
    excess: np.ndarray | None,
    corner: int,
    targets: np.ndarray,
    saturation: float,
) -> np.ndarray: ...
