"""Meshes and their named boundaries."""
