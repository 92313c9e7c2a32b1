"""A run in progress beside the runs of earlier years."""
