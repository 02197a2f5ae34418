import numpy as np

LANES: int

class MixtureSolver:
    def __init__(
        self,
        means: np.ndarray,
        pulls: np.ndarray,
        covariances: np.ndarray,
        precisions: np.ndarray,
        determinants: np.ndarray,
    ) -> None: ...
    def condition(
        self, windows: np.ndarray, extra: np.ndarray | None, target: int
    ) -> np.ndarray: ...
