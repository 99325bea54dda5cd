"""Meshes: their names and walls, and how they are built, read and refined.

Each of these imports only from those before it: simplices, seams, names, arrays, walls, builders, readers, refinement,
overview.
"""
