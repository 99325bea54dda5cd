"""Checks on users' arguments, warnings, MPI and tables: what every other layer stands on."""
