"""A mesh as plain arrays, and the way from those to a Firedrake mesh."""
