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


def growth(title, frames):
    """Print each frame's time over the first one's, with training included."""
    print(f"\n{title:24}" + "".join(f"{label:>9}" for label in frames))
    for model in MODELS:
        times = [
            seconds(fix_pixels, ccd, model=model, n_threads=1, repeats=2) for ccd in frames.values()
        ]
        print(f"{model:24}" + "".join(f"{time / times[0]:9.1f}" for time in times), flush=True)


if __name__ == "__main__":
    small, large = field(2048), field(6476)
    print("Peak memory over the input's data, at 2048 x 2048 float32 and at ten times the pixels")
    for model in MODELS:
        for uncertainty in (False, True):
            peaks = (
                peak_memory(fix_pixels, ccd, model=model, uncertainty=uncertainty, n_threads=1)
                / ccd.data.nbytes
                for ccd in (small, large)
            )
            print(f"  {model}, uncertainty={uncertainty}: " + ", ".join(f"{p:.2f}" for p in peaks))
    growth("times the pixels", {"1": small, "10": large})
    growth("times the bad pixels", {str(n): field(2048, n / 100) for n in (1, 5, 10, 25, 50)})
    growth("times the holes' area", {str(n): with_holes(6 * n) for n in (1, 10, 100)})
