"""Tell extension-helpers how to compile the core."""

import os

from extension_helpers import get_compiler
from setuptools import Extension


def get_extensions() -> list[Extension]:
    # Without fused multiply-adds, vector and scalar code round alike.
    flags = (
        []
        if get_compiler() == "msvc"
        else ["-O3", "-ffp-contract=off", "-fno-wrapv", "-fno-trapping-math"]
    )
    checked = os.environ.get("ASTROFIX_CCD_BOUNDSCHECK") == "1"
    extensions = []
    for name in ("windows", "kernel", "mixture"):
        extension = Extension(
            f"astrofix_ccd._core.{name}",
            [f"astrofix_ccd/_core/{name}.pyx"],
            depends=["astrofix_ccd/_core/lanes.h", "astrofix_ccd/_core/lanes.pxd"],
            extra_compile_args=flags,
        )
        extension.cython_directives = {  # type: ignore[attr-defined]
            "language_level": 3,
            "boundscheck": checked,
            "initializedcheck": checked,
            "wraparound": False,
            "cdivision": True,
        }
        extensions.append(extension)
    return extensions
