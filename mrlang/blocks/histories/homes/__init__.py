"""Histories of animals that have homes, at traps that have places."""
