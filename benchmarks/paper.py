"""The paper's section 5, for the manual. Usage: python benchmarks/paper.py FOLDER OF REAL FRAMES

It rewrites photometry.ecsv and comparison.png in docs/results. The photometry is about 70,000 fits.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from astrofix_ccd import RepairWarning, read_ccd
from astrofix_ccd.validation import compare_methods, plot_comparison, psf_photometry

RESULTS = Path(__file__).parents[1] / "docs" / "results"
FRAMES = {  # and the share of pixels that the paper hides on each kind
    "lco_1m_fl15_bulge.fits.gz": 0.01,
    "format_charis_ifs_simulated.fits": 0.005,
    "longslit_floyds_arc.fits.fz": 0.05,
}


def comparisons(folder):
    warnings.simplefilter("ignore", RepairWarning)  # the bulge's mask is for the uncropped frame
    for name, fraction in FRAMES.items():
        table = compare_methods(read_ccd(folder / name), fraction=fraction, n_repeats=10)
        if "bulge" in name:
            plot_comparison(table).savefig(RESULTS / "comparison.png", dpi=80)
        yield name, table


def photometry():
    with ProcessPoolExecutor() as pool:
        table = psf_photometry(executor=pool)
    table.round(4)
    table.write(RESULTS / "photometry.ecsv", overwrite=True)


if __name__ == "__main__":
    for name, table in comparisons(Path(sys.argv[1])):
        print(name)
        table.pprint_all()
    photometry()
