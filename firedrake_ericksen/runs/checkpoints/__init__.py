"""Saving a solve as it goes, and resuming it."""
