"""Defects and particles in three dimensions."""
