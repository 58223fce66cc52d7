"""The pilot and the model where rows are polygons, each a weighted mean over its parts."""
