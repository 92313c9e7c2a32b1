"""Stage 5: record the Pyro program once, and run it without torch."""
