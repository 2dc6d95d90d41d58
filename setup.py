"""Has CMake build the Python package. CMAKE_ARGS in the environment adds to its options."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

ROOT = Path(__file__).resolve().parent
BUILD = ROOT / "build-python"


def version() -> str:
    found = re.search(r"project\(n1n2 VERSION (\S+)", (ROOT / "CMakeLists.txt").read_text("utf-8"))
    assert found
    return found[1]


def has_protobuf() -> bool:
    query = ["pkg-config", "--exists", "protobuf-lite"]
    return bool(shutil.which(query[0])) and subprocess.run(query, check=False).returncode == 0


class BuildWithCMake(build_ext):  # type: ignore[misc]
    def build_extension(self, extension: Extension) -> None:
        if not shutil.which("cmake"):
            sys.exit("n1n2 needs CMake 3.25 or later to build")
        left_out = ["BUILD_TESTS", "BUILD_CLI", "BUILD_C", "BUILD_ASN1C", "INSTALL"]
        options = [
            *(f"-DN1N2_{option}=OFF" for option in left_out),
            f"-DN1N2_BUILD_PROTOBUF={'ON' if has_protobuf() else 'OFF'}",
            "-DN1N2_BUILD_PYTHON=ON",
            "-DBUILD_SHARED_LIBS=OFF",
            f"-DPython3_EXECUTABLE={sys.executable}",
            *shlex.split(os.environ.get("CMAKE_ARGS", "")),
        ]
        jobs = os.environ.get("CMAKE_BUILD_PARALLEL_LEVEL") or str(os.cpu_count() or 1)
        # What an earlier build left may be for another interpreter.
        (BUILD / "CMakeCache.txt").unlink(missing_ok=True)
        shutil.rmtree(BUILD / "python", ignore_errors=True)
        self.spawn(["cmake", "-S", str(ROOT), "-B", str(BUILD), *options])
        self.spawn(["cmake", "--build", str(BUILD), "--target", "n1n2_python", "-j", jobs])
        package = Path(self.get_ext_fullpath(extension.name)).parent
        shutil.copytree(BUILD / "python" / "n1n2", package, dirs_exist_ok=True)


setup(
    version=version(),
    packages=["n1n2"],
    package_dir={"": "bindings/python"},
    ext_modules=[Extension("n1n2._native", sources=[])],
    cmdclass={"build_ext": BuildWithCMake},
    options={"build": {"build_base": "build-python/setuptools"}},
)
