"""Builds the Cython core. JIDFRX_CHECKED=1 adds bounds checks, AddressSanitizer and UBSan."""

import os
from pathlib import Path

import numpy
from Cython.Build import cythonize
from setuptools import Extension, setup

CHECKED = os.environ.get("JIDFRX_CHECKED") == "1"
BUILD = "build/checked" if CHECKED else "build/release"
SANITIZE = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]

# Never -ffast-math, which removes the NaN checks, nor -march=native: kernels pick at run time.
COMPILE = ["-O1", "-g", "-UNDEBUG", *SANITIZE] if CHECKED else ["-O3", "-g0"]
COMPILE += ["-fno-math-errno", "-fno-trapping-math", "-fno-strict-aliasing", "-fvisibility=hidden"]
# The kernels are vectorised by hand. Elsewhere, packing scalars only stalls on recent stores.
COMPILE += ["-fno-tree-vectorize", "-fno-tree-slp-vectorize"]


def extension(source: Path) -> Extension:
    return Extension(
        ".".join(source.with_suffix("").parts),
        [str(source), "include/kernels.c"] if source.stem == "backends" else [str(source)],
        depends=sorted(map(str, Path("include").rglob("*.h"))),
        include_dirs=["include", numpy.get_include()],
        define_macros=[("NPY_NO_DEPRECATED_API", "NPY_1_7_API_VERSION")],
        extra_compile_args=[] if os.name == "nt" else COMPILE,
        extra_link_args=SANITIZE if CHECKED else [],
        libraries=[] if os.name == "nt" else ["m"],
    )


setup(
    ext_modules=cythonize(
        [extension(source) for source in sorted(Path("jidfrx/_core").rglob("*.pyx"))],
        build_dir=BUILD,
        nthreads=os.cpu_count(),
        include_path=["include"],
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKED,
            "wraparound": False,
            "cdivision": True,
            "binding": False,  # plain method descriptors make `push` a cheaper call
            "embedsignature": True,
            "auto_pickle": False,
        },
    ),
    options={"build": {"build_base": BUILD}, "build_ext": {"parallel": os.cpu_count()}},
)
