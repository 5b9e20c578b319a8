"""The compiled core. Nothing here is public."""

from importlib.util import find_spec
from pathlib import Path

if find_spec(f"{__name__}.backends") is None:
    raise ModuleNotFoundError(
        f"Python found jidfrx's source in {Path(__file__).parents[2]}, where it is not compiled. "
        "If you have installed jidfrx, that folder hides it: run Python from another one. "
        "To use it from this folder, compile it in place with `pip install -e .`",
        name=f"{__name__}.backends",
    )
