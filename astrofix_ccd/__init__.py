"""Bad-pixel repair for CCD frames by Gaussian process regression, as a ccdproc plugin.

The method builds on Zhang & Brandt (2021), AJ 162, 139.
"""

from ._ccd.cosmic_rays import cosmicray_gpr
from ._ccd.fix_pixels import fix_pixels
from ._ccd.photometry import repaired_photometry
from ._checks import RepairWarning
from ._files.batch import fix_collection
from ._files.fix import fix_file
from ._files.masks import read_mask
from ._files.read import read_ccd
from ._public_models import AdaptiveModel, StationaryModel, read_model
from ._version import __version__

__all__ = [
    "AdaptiveModel",
    "RepairWarning",
    "StationaryModel",
    "__version__",
    "cosmicray_gpr",
    "fix_collection",
    "fix_file",
    "fix_pixels",
    "read_ccd",
    "read_mask",
    "read_model",
    "repaired_photometry",
]
