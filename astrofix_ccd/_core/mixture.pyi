import numpy as np

LANES: int

class MixtureSolver:
    def __init__(
        self,
        means: np.ndarray,
        covariances: np.ndarray,
        precisions: np.ndarray,
        determinants: np.ndarray,
        target: int,
    ) -> None: ...
    def condition(self, windows: np.ndarray, extra: np.ndarray | None = None) -> np.ndarray: ...
