"""Stage 7: from draws to estimates, a verdict on them, and checks of the model."""
