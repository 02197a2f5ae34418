"""Build wheels for other systems with zig, from a Linux machine.

    python tools/build_wheels.py [SYSTEM ...] [-o dist]

It needs the build package, and micromamba, which fetches each system's Python from
conda-forge for its headers. One wheel serves Python 3.11 and later.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
PYTHON = "3.11"


class System(NamedTuple):
    """A system's names."""

    zig: str
    conda: str
    wheel: str


SYSTEMS = {
    "linux": System("x86_64-linux-gnu.2.28", "linux-64", "manylinux_2_28_x86_64"),
    "arm": System("aarch64-linux-gnu.2.28", "linux-aarch64", "manylinux_2_28_aarch64"),
    "windows": System("x86_64-windows-gnu", "win-64", "win_amd64"),
    "apple": System("aarch64-macos.11.0", "osx-arm64", "macosx_11_0_arm64"),
}


def fetch_python(system, prefix, *packages):
    """Install another system's Python, which cannot run here by itself."""
    if not shutil.which("micromamba"):
        raise SystemExit("This needs micromamba: https://mamba.readthedocs.io")
    if not (prefix / "conda-meta").exists():
        command = ["micromamba", "create", "-qy", "-p", prefix, "--platform", system.conda]
        command += ["--override-channels", "-c", "conda-forge", f"python={PYTHON}", *packages]
        subprocess.run(command, check=True, stdout=subprocess.DEVNULL)


def build_wheel(system, prefix, folder):
    """Build from a fresh sdist, so that nothing compiled for another system gets in."""
    settings = {
        "ASTROFIX_CCD_COMPILER": "zig",
        "ASTROFIX_CCD_TARGET": system.zig,
        "ASTROFIX_CCD_PYTHON": str(prefix.resolve()),
    }
    tag = f"-C--build-option=--plat-name={system.wheel}"
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run([sys.executable, "-m", "build", "-qs", "-o", scratch, ROOT], check=True)
        shutil.unpack_archive(next(Path(scratch).glob("*.tar.gz")), Path(scratch, "source"))
        (source,) = Path(scratch, "source").iterdir()
        command = [sys.executable, "-m", "build", "-qw", tag, "-o", scratch, source]
        subprocess.run(command, check=True, env=os.environ | settings)
        (wheel,) = Path(scratch).glob("*.whl")
        folder.mkdir(parents=True, exist_ok=True)
        return Path(shutil.copy(wheel, folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("systems", nargs="*", metavar="SYSTEM", help=", ".join(SYSTEMS))
    parser.add_argument("-o", "--output", type=Path, default=ROOT / "dist")
    arguments = parser.parse_args()
    if unknown := set(arguments.systems) - set(SYSTEMS):
        parser.error(f"{min(unknown)} is not one of {', '.join(SYSTEMS)}")
    for name in arguments.systems or SYSTEMS:
        with tempfile.TemporaryDirectory() as scratch:
            prefix = Path(scratch, "python")
            fetch_python(SYSTEMS[name], prefix, "--no-deps")
            print(build_wheel(SYSTEMS[name], prefix, arguments.output), flush=True)


if __name__ == "__main__":
    main()
