"""What the blocks share that follow animals one by one: covariates, the law of histories, simulation and results."""
