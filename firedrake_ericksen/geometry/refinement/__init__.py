"""Finer meshes, and moving fields between meshes."""
