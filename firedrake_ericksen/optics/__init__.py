"""Polarised light on its way through a cell."""
