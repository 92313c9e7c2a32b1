"""Many seasons of trapping, at one site or several, that borrow from each other."""
