"""The kernel tables that this processor can run."""
from .kernels cimport Kernels, jx_backend_at

import os


def backends():
    """Return the names of the usable kernel sets, fastest first."""
    names = []
    while jx_backend_at(len(names)):
        names.append(jx_backend_at(len(names)).name.decode())
    return names


def default_backend():
    """Return the backend that a new receiver takes."""
    usable = backends()
    name = os.environ.get("JIDFRX_BACKEND") or usable[0]
    if name not in usable:
        raise ValueError(
            f"JIDFRX_BACKEND={name!r} is unknown or unusable here; choose from {', '.join(usable)}"
        )
    return name


cdef const Kernels *kernel_table(str name, bint wide) except NULL:
    return jx_backend_at(backends().index(name)).precision[wide]
