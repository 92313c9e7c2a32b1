"""What the models of two samples and of anglers' returns call. They are written with `observe` lines."""
