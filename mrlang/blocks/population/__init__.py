"""A population: the animals to be counted."""
