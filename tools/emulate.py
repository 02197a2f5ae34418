"""Run the tests for Windows under wine, or for ARM Linux under qemu, from Debian on x86-64.

    python tools/emulate.py {windows,arm} FOLDER [pytest's arguments]

``tox -e wine`` and ``tox -e arm`` call this. It sets up the other system's Python in FOLDER, builds
and installs our wheel, and installs the emulator with apt-get if that is missing. To try other
versions of the dependencies, list them in ASTROFIX_CCD_PINS, and use a new FOLDER.
"""

import configparser
import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

from build_wheels import PYTHON, ROOT, SYSTEMS, build_wheel, fetch_python

WINE, QEMU = "/usr/lib/wine/wine64", "qemu-aarch64-static"
EMULATORS = {
    "windows": (WINE, ["wine64", "wine"]),
    "arm": (QEMU, ["qemu-user-static", "libc6-arm64-cross", "libstdc++6-arm64-cross"]),
}
# qemu is slow, and photutils may have no wheel for ARM. These hold what depends on the processor.
ARM_TESTS = "core", "posterior", "stationary", "adaptive", "released_files", "platforms"
TESTS = {
    "windows": [ROOT / "tests"],
    "arm": [ROOT / "tests" / f"test_{name}.py" for name in ARM_TESTS],
}


def install_emulator(name):
    program, packages = EMULATORS[name]
    if shutil.which(program):
        return
    apt = ["sudo"] * bool(os.geteuid()) + ["apt-get", "-qq"]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "-y", "--no-install-recommends", *packages], check=True)


def requirements():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    lines = setup["options"]["install_requires"] + setup["options.extras_require"]["test"]
    # dask's own cluster never starts under wine, so the tests that need it are skipped.
    return [name for name in lines.split() if name != "distributed"] + os.environ.get(
        "ASTROFIX_CCD_PINS", ""
    ).split()


def install(packages, platforms, site):
    command = [sys.executable, "-m", "pip", "install", "-q", "--target", site, "--no-compile"]
    command += ["--python-version", PYTHON, "--only-binary", ":all:"]
    subprocess.run([*command, *(f"--platform={p}" for p in platforms), *packages], check=True)


def set_up_windows(folder):
    """Return the site-packages folder, the command for Python, and its environment."""
    prefix = folder / "python"
    site = prefix / "Lib" / "site-packages"
    settings = {
        "WINEPREFIX": str(folder / "wine"),
        "WINEDEBUG": "-all",
        "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b",  # NumPy crashes in wine's own ucrtbase
        "WINEPATH": "Z:" + str(prefix / "Library" / "bin").replace("/", "\\"),
        "LC_ALL": "C.UTF-8",
    }
    if not (site / "astropy").exists():
        fetch_python(SYSTEMS["windows"], prefix, "pip")
        shutil.rmtree(prefix / "lib", ignore_errors=True)  # Windows would confuse it with Lib
        # pip reads markers as this machine would, so it misses what only Windows needs.
        install([*requirements(), "colorama", "tzdata"], ["win_amd64"], site)
        subprocess.run([WINE, "winecfg", "-v", "win10"], env=os.environ | settings, check=True)
    return site, [WINE, prefix / "python.exe"], settings


def set_up_arm(folder):
    prefix = folder / "python"
    site = prefix / "lib" / f"python{PYTHON}" / "site-packages"
    if not (site / "astropy").exists():
        fetch_python(SYSTEMS["arm"], prefix)
        platforms = ["manylinux_2_28_aarch64", "manylinux2014_aarch64"]
        for package in requirements():
            try:
                install([package], platforms, site)
            except subprocess.CalledProcessError:
                print(f"{package} has no wheel for ARM, so it is left out.")
    emulator = [QEMU, "-cpu", "cortex-a72", "-L", "/usr/aarch64-linux-gnu"]
    return site, [*emulator, prefix / "bin" / f"python{PYTHON}"], {}


def main(name, folder, *arguments):
    folder = Path(folder).resolve()
    install_emulator(name)
    site, python, settings = {"windows": set_up_windows, "arm": set_up_arm}[name](folder)
    for old in site.glob("astrofix_ccd*"):
        shutil.rmtree(old)
    with zipfile.ZipFile(build_wheel(SYSTEMS[name], folder / "python", folder)) as wheel:
        wheel.extractall(site)
    # Away from the checkout, so that Python finds the wheel.
    command = [*python, "-m", "pytest", "-c", ROOT / "pyproject.toml", "-p", "no:cacheprovider"]
    with subprocess.Popen(
        [*command, *(arguments or TESTS[name])],
        cwd=folder,
        env=os.environ | settings,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,  # Python under wine cannot write to a terminal or a file
        stderr=subprocess.STDOUT,
    ) as tests:
        while output := tests.stdout.read1():
            print(output.decode(errors="replace"), end="", flush=True)
    return tests.returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
