"""The minimizer, its stability test, and derivatives through it."""
