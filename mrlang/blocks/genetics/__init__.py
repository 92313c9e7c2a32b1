"""Genetic stock identification of a sample from the run."""
