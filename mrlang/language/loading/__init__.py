"""Finds a study's text and the library's, and makes one flat set of definitions of them."""
