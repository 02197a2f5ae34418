"""The core, as the system's compiler and zig build it. Usage: python benchmarks/compilers.py

The third build is the Linux wheel of tools/build_wheels.py, which uses the stable ABI.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path.append(str(HERE.parent / "tools"))

from build_wheels import SYSTEMS, build_wheel  # noqa: E402

TIMING = """
from common import field, seconds
from astrofix_ccd import AdaptiveModel, fix_pixels
standard, dense = field(2048), field(512, 0.3)
model = AdaptiveModel.train(standard)
jobs = (standard, model), (standard, "adaptive"), (dense, model), (standard, "stationary")
print(*(seconds(fix_pixels, ccd, model=one, n_threads=1, repeats=9) for ccd, one in jobs))
"""


def install(source, folder, compiler=""):
    command = [sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--no-build-isolation"]
    settings, start = os.environ | {"ASTROFIX_CCD_COMPILER": compiler}, time.perf_counter()
    subprocess.run([*command, "--target", folder, source], env=settings, check=True)
    return time.perf_counter() - start


def run_times(folder):
    settings = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(HERE)])}
    output = subprocess.check_output([sys.executable, "-c", TIMING], env=settings, cwd=folder)
    return list(map(float, output.split()))


def measure():
    """Return the seconds to install, and the time of four jobs over the system compiler's."""
    with tempfile.TemporaryDirectory() as name:
        folders = {label: Path(name, label) for label in ("system", "zig", "stable")}
        built = []
        for compiler in ("system", "zig"):
            leave_out = shutil.ignore_patterns(".*", "build", "*.so")
            source = shutil.copytree(HERE.parent, Path(name, "source", compiler), ignore=leave_out)
            built.append(install(source, folders[compiler], compiler))
        install(build_wheel(SYSTEMS["linux"], Path(sys.base_prefix), Path(name)), folders["stable"])
        rounds = [[run_times(folder) for folder in folders.values()] for _ in range(3)]
    labels = "Adaptive, given", "Adaptive, trained", "Adaptive, 30% bad", "Stationary, trained"
    figures = {"Seconds to install": [*built, None]}
    for job, label in enumerate(labels):
        best = [min(times[build][job] for times in rounds) for build in range(3)]
        figures[label] = [seconds / best[0] for seconds in best]
    return figures


if __name__ == "__main__":
    for label, row in measure().items():
        print(f"{label:24}" + "".join(f"{value:8.2f}" for value in row if value))
