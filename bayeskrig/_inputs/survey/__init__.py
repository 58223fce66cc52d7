"""A table and a formula become a checked `Survey`."""
