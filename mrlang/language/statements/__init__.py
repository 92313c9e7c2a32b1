"""Gives each kind of line its meaning: definitions, priors, `observe` and `report`."""
