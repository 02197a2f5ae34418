"""Did the repair bias the photometry? The paper's tests, for its cases and for your own frame."""

from ._compare import compare_methods
from ._photometry import psf_photometry
from ._plots import plot_comparison, plot_photometry

__all__ = ["compare_methods", "plot_comparison", "plot_photometry", "psf_photometry"]
