"""Checks, MPI helpers, vertex arrays and PETSc solves: what every other layer stands on."""
