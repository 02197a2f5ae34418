"""``astrofix-ccd demo``."""

from argparse import Namespace
from pathlib import Path

import astropy
import numpy as np
from astropy.nddata import CCDData

from .._ccd.fix_pixels import fix_pixels
from .._files.disk import as_path, write_whole
from .._files.read import read_ccd
from .._models.frame import Frame
from ..validation._methods import convolution, median
from ..validation._plots import RESIDUAL_COLOURS, can_plot, new_figure, show_image
from ..validation._simulate import hide, star_field

# Test data rather than public API, so a release of astropy may lack it.
SAMPLE = Path(astropy.__file__).parent / "io/fits/hdu/compressed/tests/data/m13.fits"


def run(arguments: Namespace) -> int:
    rng = np.random.default_rng(0)
    if SAMPLE.is_file():
        title, truth = "M13, from astropy's sample data", read_ccd(SAMPLE).data.astype(float)
    else:
        title, truth = "A simulated star field", star_field(300, 400, 1.3, rng)
    mask = hide(truth.shape, "scatter", 0.02, rng) | hide(truth.shape, "tracks", 0.01, rng)
    mask[:, 140] = True
    damaged = np.where(mask, np.nan, truth)
    fixed = fix_pixels(CCDData(damaged, unit="adu"), uncertainty=True)
    repairs = {
        "astrofix_ccd, adaptive": fixed.data,
        "astrofix_ccd, stationary": fix_pixels(damaged, model="stationary"),
        "astropy.convolution": convolution(damaged, mask),
        "5 x 5 median": median(damaged, mask),
    }
    sky, sigma = Frame(truth).level
    stars, plain = mask & (truth > np.percentile(truth, 90)), mask & (truth < sky + sigma)
    print(f"{title}: {mask.sum()} of {mask.size} pixels hidden and repaired.\n")
    print(f"{'mean absolute error (adu)':28}{'on stars':>10}{'on sky':>10}")
    for name, image in repairs.items():
        error = np.abs(image - truth)
        print(f"{name:28}{error[stars].mean():10.2f}{error[plain].mean():10.2f}")
    within = (np.abs(fixed.data - truth) < fixed.uncertainty.array)[mask].mean()
    print(f"\n{within:.0%} of the adaptive fills lie within their own one-sigma uncertainty.")

    if not can_plot():
        print("For a picture too: pip install matplotlib")
    else:
        _draw(truth, damaged, repairs, as_path("-o", arguments.output))
        print(f"Picture: {arguments.output}")
    return 0


def _draw(
    truth: np.ndarray, damaged: np.ndarray, repairs: dict[str, np.ndarray], path: Path
) -> None:
    if path.suffix.lower() != ".png":  # it is replaced unasked, so it must not be a frame
        raise ValueError(f"-o must name a .png file, not {path}")
    figure = new_figure(10.5, 6.6)
    from matplotlib import colormaps

    top, bottom = figure.subplots(2, 3)
    box = np.s_[115:185, 115:185]
    low, high = np.percentile(truth[box], [1, 99.5])
    grey = colormaps["gray"].with_extremes(bad="#ffb000")
    ours, _, *theirs = repairs
    panels = {"truth": truth, "damaged": damaged, "repaired": repairs[ours]}
    for axes, (name, image) in zip(top, panels.items(), strict=True):
        shown = show_image(axes, image[box], name, cmap=grey, vmin=low, vmax=high)
    figure.colorbar(shown, ax=top, label="value (adu)")
    limit = np.percentile(np.abs(repairs[theirs[0]] - truth)[box][np.isnan(damaged[box])], 90)
    for axes, name in zip(bottom, [ours, *theirs], strict=True):
        residual = (repairs[name] - truth)[box]
        shown = show_image(axes, residual, name, cmap=RESIDUAL_COLOURS, vmin=-limit, vmax=limit)
    figure.colorbar(shown, ax=bottom, label="fill - truth (adu)", extend="both")
    with write_whole(path, overwrite=True) as file:
        figure.savefig(file, format="png", dpi=100)
