"""The compiled core, which owns all receiver state. Nothing in here is public."""
