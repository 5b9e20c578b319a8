"""The supervisor, which says whether each stream learns and how far to believe it."""
