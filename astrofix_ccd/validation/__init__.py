"""Did the repair bias the photometry? Tests on your own frame's stars, and the paper's tests."""

from ._compare import compare_methods
from ._own_stars import star_photometry
from ._paper_star import psf_photometry
from ._plots import plot_comparison, plot_photometry, plot_star_photometry

__all__ = [
    "compare_methods",
    "plot_comparison",
    "plot_photometry",
    "plot_star_photometry",
    "psf_photometry",
    "star_photometry",
]
