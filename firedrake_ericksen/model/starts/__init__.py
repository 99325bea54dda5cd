"""Initial values for the solvers."""
