"""Derivatives of an equilibrium with respect to its data."""
