"""The tables of a spatial study: its traps, their effort, its captures and its mask."""
