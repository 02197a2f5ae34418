"""Tell extension-helpers how to compile the core."""

import os
from glob import glob

from setuptools import Extension

FLAGS = ["-O3", "-g0", "-fno-wrapv", "-fno-trapping-math", "-fno-math-errno", "-Wno-psabi"]


def get_extensions() -> list[Extension]:
    checked = os.environ.get("ASTROFIX_CCD_BOUNDSCHECK") == "1"
    extensions = []
    for name in ("windows", "kernel", "posterior", "copies"):
        # Without fused multiply-adds, the paper's model rounds alike on every processor.
        fused = "-ffp-contract=" + ("fast" if name in ("posterior", "copies") else "off")
        extension = Extension(
            f"astrofix_ccd._core.{name}",
            [f"astrofix_ccd/_core/{name}.pyx"],
            depends=sorted(glob("astrofix_ccd/_core/*.h")),
            extra_compile_args=[*FLAGS, fused],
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
