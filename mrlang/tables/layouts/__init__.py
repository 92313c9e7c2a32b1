"""The layouts in which each design keeps its records, and the one form that its model reads."""
