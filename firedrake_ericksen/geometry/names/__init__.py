"""Boundaries and regions, by name or id."""
