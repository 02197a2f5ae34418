"""Where the scores find their inputs. benchmarks/README.rst says where those are published."""

import os
from pathlib import Path

STORED = Path(__file__).parent / "stored"
DATA = Path(
    os.environ.get("ASTROFIX_CCD_TEST_DATA", Path(__file__).resolve().parents[3] / "shared")
)


def needed(name):
    """Return the path of a file that belongs to others, or stop and say how to get it."""
    if not (DATA / name).is_file():
        raise SystemExit(
            f"{DATA / name} is missing. See benchmarks/README.rst for where to get it."
        )
    return DATA / name
