"""Populations, and the ways of observing them: one module each."""
