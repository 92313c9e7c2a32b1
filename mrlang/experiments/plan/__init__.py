"""Plan a study: the precision to expect from other field work, and the design that meets a target or a budget."""
