"""Another import path for `jidfrx.plots`, kept for the programs that use it."""

from ..plots import LABELS, draw_sweep, mark_switch, save, save_reception, save_sweep

__all__ = ["LABELS", "draw_sweep", "mark_switch", "save", "save_reception", "save_sweep"]
