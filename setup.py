"""Builds the Cython core. JIDFRX_CHECKED=1 adds bounds checks, AddressSanitizer and UBSan."""

import os
import sys
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

CHECKED = os.environ.get("JIDFRX_CHECKED") == "1"
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
BUILD = "build/checked" if CHECKED else "build/release"
SANITIZE = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]

# Never -ffast-math, which removes the NaN checks, nor -march=native: kernels pick at run time.
COMPILE = ["-O1", "-g", "-UNDEBUG", *SANITIZE] if CHECKED else ["-g0"]
COMPILE += ["-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing", "-fvisibility=hidden"]
# The kernels are vectorised by hand. Elsewhere, packing scalars only stalls on recent stores.
COMPILE += ["-fno-tree-vectorize", "-fno-tree-slp-vectorize"]

DIRECTIVES = {
    "language_level": 3,
    "boundscheck": CHECKED,
    "wraparound": False,
    "cdivision": True,
    "binding": False,  # plain method descriptors make `push` a cheaper call
    "embedsignature": True,
    "auto_pickle": False,
}


def extension(source: Path) -> Extension:
    kernels = source.stem == "backends"
    # Outside the kernels, -O3 adds a fifth to the build's time and nothing to the speed.
    level = [] if CHECKED else ["-O3" if kernels else "-O2"]
    headers = sorted(map(str, Path("include").glob("**/*.h" if kernels else "*.h")))
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source), "include/kernels.c"] if kernels else [str(source)],
        depends=headers,
        include_dirs=["include"],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if os.name == "nt" else level + COMPILE,
        extra_link_args=SANITIZE if CHECKED else [],
        libraries=[] if os.name == "nt" else ["m"],
    )


class ParallelBuild(build_ext):
    """Translates and compiles on every core, and only when it is the build that pip asks for."""

    def run(self) -> None:
        if self.inplace:  # CMake cannot tell an editable install's environment from its path
            Path("jidfrx/cmake/python.txt").write_text(sys.executable)
        super().run()

    def build_extensions(self) -> None:
        import numpy
        from Cython.Build import cythonize

        translated = cythonize(
            self.extensions,
            build_dir=BUILD,
            nthreads=CORES,
            include_path=["include"],
            compiler_directives=DIRECTIVES,
        )
        by_name = {module.name: module for module in translated}
        for module in self.extensions:
            module.sources = by_name[module.name].sources
            module.include_dirs.append(numpy.get_include())
        # The kernels and the largest modules go first, so that none is left to finish alone.
        self.extensions.sort(key=lambda e: (-len(e.sources), -os.path.getsize(e.sources[0])))
        self.parallel = CORES
        super().build_extensions()


setup(
    ext_modules=[extension(source) for source in sorted(Path("jidfrx/_core").rglob("*.pyx"))],
    cmdclass={"build_ext": ParallelBuild},
    options={"build": {"build_base": BUILD}},
)
