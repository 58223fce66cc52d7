"""The field at new places, for every posterior draw."""
