"""A closed population, sampled several times."""
