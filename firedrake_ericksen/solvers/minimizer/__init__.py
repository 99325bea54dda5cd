"""The search for the lowest equilibrium."""
