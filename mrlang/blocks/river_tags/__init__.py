"""Tagged animals that pass a series of sites along a river."""
