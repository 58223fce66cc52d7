"""Polygons: read, labelled, and laid over cells with their people."""
