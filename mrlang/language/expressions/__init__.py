"""Works expressions out: their values, operators, functions and look-ups."""
