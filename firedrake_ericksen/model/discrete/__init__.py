"""A problem as vertex arrays, which is how the solvers see it."""
