"""Build the core. setup.cfg holds the package's metadata."""

import sys
from pathlib import Path

from extension_helpers import get_extensions
from setuptools import setup

sys.path.insert(0, str(Path(__file__).parent / "tools" / "building"))

from build_core import TARGET, BuildCore

# extension-helpers adds a module that names the compiler, which nothing here reads.
core = [extension for extension in get_extensions() if "._core." in extension.name]
options = {"bdist_wheel": {"py_limited_api": "cp311"}} if TARGET else {}
setup(ext_modules=core, cmdclass={"build_ext": BuildCore}, options=options)
