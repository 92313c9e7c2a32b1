"""Stage 4: the Pyro program, which is the only definition of a model."""
