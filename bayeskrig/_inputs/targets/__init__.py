"""`where` becomes the cells or points to predict at, with their design."""
