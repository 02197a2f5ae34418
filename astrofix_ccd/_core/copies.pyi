import numpy as np

def measure_contrasts(
    snr: np.ndarray, rows: np.ndarray, scale: float, sky_variance: float, shot: float
) -> np.ndarray: ...
def measure_moments(
    snr: np.ndarray,
    rows: np.ndarray,
    scales: np.ndarray,
    turned: np.ndarray,
    votes: np.ndarray,
    spans: np.ndarray,
    sky_variance: float,
    shot: float,
) -> np.ndarray: ...
