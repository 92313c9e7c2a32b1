"""Animals that have homes, and traps that have places: spatial capture-recapture (Borchers and Efford 2008)."""
