"""setuptools' build backend, which also asks for zig if there is no suitable compiler."""

from compilers import system_compiler
from setuptools import build_meta
from setuptools.build_meta import *  # noqa: F403

ZIG = "ziglang>=0.13"


def get_requires_for_build_wheel(config_settings=None):
    return build_meta.get_requires_for_build_wheel(config_settings) + _compiler()


def get_requires_for_build_editable(config_settings=None):
    return build_meta.get_requires_for_build_editable(config_settings) + _compiler()


def _compiler():
    return [] if system_compiler() else [ZIG]
