import numpy as np

def measure_contrasts(
    heights: np.ndarray, rows: np.ndarray, gain: float, sky_variance: float, shot: float
) -> np.ndarray: ...
def measure_moments(
    heights: np.ndarray,
    rows: np.ndarray,
    gains: np.ndarray,
    turned: np.ndarray,
    votes: np.ndarray,
    spans: np.ndarray,
    sky_variance: float,
    shot: float,
) -> np.ndarray: ...
