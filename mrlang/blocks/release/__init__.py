"""A release group: marked fish, and their recaptures."""
