"""A trap: its efficiency, and its catch of unmarked fish."""
