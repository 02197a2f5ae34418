"""The command that compiles the core, with the system's compiler or with zig.

tools/build_wheels.py builds for another system by setting ASTROFIX_CCD_TARGET to zig's name for it,
and ASTROFIX_CCD_PYTHON to a folder that holds its Python. Such wheels use the stable ABI.
"""

import importlib.util
import os
import shlex
import subprocess
import sys
import sysconfig
from pathlib import Path

from compilers import system_compiler
from Cython.Build import cythonize
from setuptools.command.build_ext import build_ext

TARGET = os.environ.get("ASTROFIX_CCD_TARGET", "")
STABLE_ABI = "0x030B0000"  # Python 3.11, the first whose stable ABI has buffers
# GCC's -O3 takes twice as long as these, for code that is no faster.
GCC_FLAGS = ["-O2", "-fpeel-loops", "-ftree-vectorize", "-fvect-cost-model=dynamic"]


class BuildCore(build_ext):
    def finalize_options(self):
        super().finalize_options()
        self.parallel = self.parallel or min(os.cpu_count() or 1, 4)

    def build_extensions(self):
        checked = os.environ.get("ASTROFIX_CCD_BOUNDSCHECK") == "1"
        directives = {"language_level": 3, "wraparound": False, "cdivision": True}
        directives |= {"boundscheck": checked, "initializedcheck": checked}
        for extension in self.extensions:  # one at a time, since Cython is not safe in threads
            (translated,) = cythonize(
                extension, compiler_directives=directives, build_dir=self.build_temp, force=True
            )
            extension.sources = translated.sources
        super().build_extensions()

    def build_extension(self, extension):
        if compiler := system_compiler():
            extension.extra_compile_args += GCC_FLAGS if compiler == "gcc" else ["-O3"]
            super().build_extension(extension)
            return
        output = Path(self.get_ext_fullpath(extension.name))
        output.parent.mkdir(parents=True, exist_ok=True)
        # zig writes more files beside its output, which must not go into the wheel.
        linked = Path(self.build_temp, output.name)
        linked.parent.mkdir(parents=True, exist_ok=True)
        includes = [f"-I{folder}" for folder in extension.include_dirs]
        flags = [*extension.extra_compile_args, *shlex.split(os.environ.get("CFLAGS", ""))]
        command = [*_zig(), "-O3", "-DNDEBUG", "-shared", "-s", *flags, *includes]
        subprocess.run([*command, *extension.sources, *_python(), "-o", linked], check=True)
        output.write_bytes(linked.read_bytes())

    def get_ext_filename(self, name):
        if not TARGET:
            return super().get_ext_filename(name)
        return os.path.join(*name.split(".")) + (".pyd" if "windows" in TARGET else ".abi3.so")


def _zig():
    if (package := importlib.util.find_spec("ziglang")) is None:
        raise SystemExit(
            "astrofix_ccd needs GCC, Clang or zig to build. Run 'pip install ziglang', or let pip "
            "do so by leaving out --no-build-isolation."
        )
    program = Path(package.origin).with_name("zig.exe" if sys.platform == "win32" else "zig")
    target = TARGET
    if not target and sys.platform == "win32":  # which needs no SDK, unlike the MSVC target
        target = f"{'aarch64' if 'arm' in sysconfig.get_platform() else 'x86_64'}-windows-gnu"
    # By default zig would use all that this processor has, and the wheel would run on no other.
    return [program, "cc", "-mcpu=baseline", *(["-target", target] if target else [])]


def _python():
    """Return the arguments that give Python's headers and its library."""
    system, prefix = TARGET or sys.platform, Path(os.environ.get("ASTROFIX_CCD_PYTHON", ""))
    if TARGET:
        headers = next(prefix.glob("include/**/Python.h")).parent
        arguments = [f"-I{headers}", f"-DPy_LIMITED_API={STABLE_ABI}"]
        library = prefix / "libs" / "python3.lib"
    else:
        arguments = [f"-I{sysconfig.get_path(name)}" for name in ("include", "platinclude")]
        version = sysconfig.get_config_var("py_version_nodot")
        library = Path(sys.base_prefix, "libs", f"python{version}.lib")
    if "windows" in system or system == "win32":
        return [*arguments, "-DMS_WIN64", library]
    if "macos" in system or system == "darwin":
        return [*arguments, "-undefined", "dynamic_lookup"]
    return [*arguments, "-fPIC"]
