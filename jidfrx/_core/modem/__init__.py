"""The compiled loops of `jidfrx.modem`, all in complex64."""
