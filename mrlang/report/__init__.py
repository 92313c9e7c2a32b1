"""Stage 8: results as text, plots, a page and files."""
