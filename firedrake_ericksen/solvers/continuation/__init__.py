"""Following an equilibrium from one value of a parameter to the next, and from mesh to mesh."""
