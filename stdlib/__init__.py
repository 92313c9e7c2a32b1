"""The standard library: models and priors written in the language."""
