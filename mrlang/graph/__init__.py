"""Arrays over named strata, the laws that they follow, and the passes that prepare a model for sampling."""
