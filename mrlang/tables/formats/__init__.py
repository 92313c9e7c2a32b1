"""File formats: from bytes to a grid of cells, and from a grid to the table that it holds."""
