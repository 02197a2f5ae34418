"""How time and memory grow. Usage: python benchmarks/growth.py"""

import numpy as np
from common import field, peak_memory, seconds

from astrofix_ccd import fix_pixels

MODELS = ("stationary", "adaptive")


def with_holes(count):
    ccd = field(2048, 0)
    for y, x in np.random.default_rng(0).permutation(list(np.ndindex(25, 25)))[:count] * 80 + 20:
        ccd.mask[y : y + 40, x : x + 40] = True
    return ccd


def growth(frames, model):
    """Return each later frame's time over the first one's, with training included."""
    first, *rest = (seconds(fix_pixels, ccd, model=model, n_threads=1, repeats=2) for ccd in frames)
    return [time / first for time in rest]


def measure_model(model):
    standard, large = field(2048), field(6476)
    figures = {"Time for 10 times the pixels": growth([standard, large], model)[0]}
    denser = growth([standard, field(2048, 0.1), field(2048, 0.5)], model)
    figures["Time for 10 times the bad pixels"], figures["Time for 50 times the bad pixels"] = (
        denser
    )
    figures["Time for 100 times the holes' area"] = growth([with_holes(6), with_holes(600)], model)[
        0
    ]
    for label, uncertainty in (
        ("Peak memory, over the input's data", False),
        ("The same, with an uncertainty", True),
    ):
        peak = peak_memory(fix_pixels, standard, model=model, uncertainty=uncertainty, n_threads=1)
        figures[label] = peak / standard.data.nbytes
    return figures


def measure():
    columns = [measure_model(model) for model in MODELS]
    return {label: [column[label] for column in columns] for label in columns[0]}


if __name__ == "__main__":
    for label, (stationary, adaptive) in measure().items():
        print(f"{label:40}stationary {stationary:.1f}, adaptive {adaptive:.1f}")
