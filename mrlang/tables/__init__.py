"""Tables: from the files that field crews keep to the strata that a model sees."""
