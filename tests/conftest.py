import os
import sys
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

ROOT = Path(__file__).parents[1]

# After "pip install ." the checkout has no compiled core, and must not shadow the package.
if not any(p.suffix in (".so", ".pyd") for p in (ROOT / "astrofix_ccd/_core").glob("kernel*")):
    sys.path[:] = [entry for entry in sys.path if Path(entry).resolve() != ROOT.resolve()]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=30,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(params=["adaptive", "stationary"])
def model(request):
    return request.param


@pytest.fixture(scope="session")
def outside_data():
    """Other people's frames and reference values, which are not ours to ship."""
    folder = Path(os.environ.get("ASTROFIX_CCD_TEST_DATA", ROOT.parent / "shared"))
    if not (folder / "frames").is_dir():
        pytest.skip("set ASTROFIX_CCD_TEST_DATA to run the tests on real frames")
    return folder
