"""Carrier offset and phase noise: a search in the pilots, a prior, and a tracker."""
