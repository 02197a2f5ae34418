"""Find a compiler for the core, which needs the vector extensions of GCC or Clang."""

import functools
import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

PROBE = """
#include <math.h>
typedef float vector __attribute__((vector_size(32)));
typedef int integers __attribute__((vector_size(32)));
void probe(vector *x, integers *i) { *x = __builtin_convertvector(*i, vector); }
#ifdef __clang__
#warning this is clang
#endif
"""


@functools.cache
def system_compiler():
    """Return "gcc" or "clang", or None if zig must serve. ASTROFIX_CCD_COMPILER=zig forces that."""
    if sys.platform == "win32" or os.environ.get("ASTROFIX_CCD_COMPILER") == "zig":
        return None
    command = shlex.split(os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "probe.c").write_text(PROBE)
        command += ["-shared", "-fPIC", "probe.c", "-o", "probe.so"]
        try:
            done = subprocess.run(command, cwd=folder, capture_output=True, check=True, timeout=120)
        except (OSError, subprocess.SubprocessError):
            return None
    return "clang" if b"this is clang" in done.stderr else "gcc"
