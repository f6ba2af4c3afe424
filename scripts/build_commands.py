"""What pyproject.toml cannot say to setuptools: the kernel's ABI depends on the Python.

A Python with the GIL builds for the stable ABI of 3.11, so that one wheel serves all later
versions. A free-threaded Python cannot load that, and builds for its own ABI.
"""

import os
import sysconfig

from setuptools.command.bdist_wheel import bdist_wheel
from setuptools.command.build_ext import build_ext

IS_FREE_THREADED = bool(sysconfig.get_config_var("Py_GIL_DISABLED"))


class BuildKernel(build_ext):
    def get_ext_filename(self, fullname: str) -> str:
        # From Python 3.15 on, setuptools would choose a name that earlier versions do not look for.
        suffix = sysconfig.get_config_var("EXT_SUFFIX") if IS_FREE_THREADED else ".abi3.so"
        return os.path.join(*fullname.split(".")) + suffix


class BuildWheel(bdist_wheel):
    def initialize_options(self) -> None:
        super().initialize_options()
        if not IS_FREE_THREADED:
            self.py_limited_api = "cp311"  # Py_LIMITED_API in module.c
