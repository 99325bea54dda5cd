"""Telling a minimum from a saddle."""
