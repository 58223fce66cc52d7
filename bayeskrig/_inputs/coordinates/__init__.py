"""The columns or geometry that place a table's rows: found, read and checked."""
