"""Stage 3: check a study against its tables, and reduce it to a graph of arrays. Nothing here imports torch."""
