"""Gives a study's syntax tree its meaning. It knows no kind of block."""
