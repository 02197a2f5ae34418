"""Speed beside the peers, in the same run. Usage: python benchmarks/speed.py [--headline]"""

import sys

import numpy as np
from common import biharmonic, convolve_nans, field, fill_inward, seconds

from astrofix_ccd import AdaptiveModel, StationaryModel, fix_pixels
from astrofix_ccd.validation._methods import median

PEERS = {
    "copying the frame": lambda damaged, mask: damaged.copy(),
    "interpolate_replace_nans": convolve_nans,
    "5 x 5 median": median,
    "inpaint_biharmonic": biharmonic,
    "maskfill": fill_inward,
}


def measure(ccd, n_threads=1, repeats=5, peers=tuple(PEERS)):
    """Return the seconds that each method takes."""
    damaged = np.where(ccd.mask, np.nan, ccd.data)
    times = {name: seconds(PEERS[name], damaged, ccd.mask, repeats=repeats) for name in peers}
    ours = {
        "stationary, given": {"model": StationaryModel.train(ccd)},
        "stationary, trained": {"model": "stationary"},
        "adaptive, given": {"model": AdaptiveModel.train(ccd)},
        "adaptive, trained": {"model": "adaptive"},
        "adaptive, trained, uncertainty": {"uncertainty": True},
    }
    for name, options in ours.items():
        times[name] = seconds(fix_pixels, ccd, n_threads=n_threads, repeats=repeats, **options)
    return times


def report(title, columns):
    """Print how many times faster than interpolate_replace_nans each is, in the same column."""
    unit = "interpolate_replace_nans"
    print(f"\n{title:32}" + "".join(f"{label:>11}" for label in columns))
    for name in next(iter(columns.values())):
        cells = (
            f"{t[unit] / t[name]:11.3g}" if name in t else f"{'-':>11}" for t in columns.values()
        )
        print(f"{name:32}" + "".join(cells))
    print(
        f"{'(the unit, in seconds)':32}" + "".join(f"{t[unit]:11.3f}" for t in columns.values()),
        flush=True,
    )


if __name__ == "__main__":
    standard, quick = field(2048), tuple(PEERS)[:3]
    print("Times faster than interpolate_replace_nans: 2048 x 2048 float32, 1% bad, one thread.")
    report(
        "threads, crowding",
        {
            "1 thread": measure(standard, repeats=5, peers=quick if sys.argv[1:] else tuple(PEERS)),
            "2 threads": measure(standard, n_threads=2, repeats=5, peers=quick),
            "10 x stars": measure(field(2048, crowding=10), peers=quick),
        },
    )
    if "--headline" not in sys.argv:
        fractions = (0.0001, 0.001, 0.01, 0.1, 0.3)
        report(
            "bad fraction",
            {f"{f:.2%}": measure(field(2048, f), repeats=2 if f < 0.1 else 1) for f in fractions},
        )
        report(
            "side",
            {
                str(side): measure(field(side), repeats=2 if side > 2048 else 7)
                for side in (256, 1024, 4096)
            },
        )
