"""How to build a program against this installation. As a script, it tells the CMake package."""

import os
import site
import sys
import sysconfig
from pathlib import Path

from ..receivers.base import get_include

PACKAGE = Path(__file__).resolve().parents[1]


def _library(*names: str) -> Path | None:
    folders = *map(sysconfig.get_config_var, ("LIBDIR", "LIBPL")), Path(sys.base_prefix, "lib")
    paths = (Path(folder, name) for name in names for folder in folders if folder)
    return next((path for path in paths if path.is_file()), None)


def _shared_python() -> Path | None:
    stem = f"libpython{sysconfig.get_config_var('LDVERSION')}"
    return _library(f"{stem}.so.1.0", f"{stem}.so", f"{stem}.dylib")


def _python_includes() -> list[str]:
    return list(dict.fromkeys(map(sysconfig.get_path, ("include", "platinclude"))))


def _definition() -> str:
    user = [site.getusersitepackages()] if site.ENABLE_USER_SITE else []
    folders = dict.fromkeys([str(PACKAGE.parent), *user, *site.getsitepackages()])
    places = sys.executable, _shared_python() or "libpython", *filter(os.path.isdir, folders)
    numbers = b"".join(os.fsencode(place) + b"\0" for place in places)
    return "JIDFRX_PLACES=" + ",".join(map(str, numbers))


def _libraries() -> list[str]:
    """A Python that has no shared library goes into the program whole."""
    flags = ["-pthread", "-ldl"]
    static = _library(f"libpython{sysconfig.get_config_var('LDVERSION')}.a")
    if _shared_python() or not static:
        return flags
    others = (sysconfig.get_config_var(name) or "" for name in ("LIBS", "SYSLIBS", "MODLIBS"))
    own = [flag for flag in " ".join(others).split() if flag.startswith(("-l", "-L"))]
    return [f"-Wl,--export-dynamic,--whole-archive,{static},--no-whole-archive", *own, *flags]


def cmake_dir() -> str:
    return str(PACKAGE / "cmake")


def compile_flags() -> list[str]:
    return [f"-I{get_include()}"]


def link_flags() -> list[str]:
    """These name the glue's source, which the compiler builds as it links."""
    includes = [f"-isystem{folder}" for folder in _python_includes()]
    return [*includes, f"-D{_definition()}", f"{get_include()}/jidfrx_create.c", *_libraries()]


if __name__ == "__main__":
    lists = ";".join(_python_includes()), ";".join(_libraries())
    print(cmake_dir(), get_include(), _definition(), *lists, sep="|", end="")
