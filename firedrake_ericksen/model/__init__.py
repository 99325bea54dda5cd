"""The energy, its data and its unknowns. The model knows no minimizer."""
