"""Meshes: their names and walls, and how they are built, read and refined."""
