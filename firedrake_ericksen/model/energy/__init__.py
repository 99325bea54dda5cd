"""The energy in UFL, term by term."""
