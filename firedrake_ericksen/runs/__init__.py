"""Solves that keep their work in a folder: checkpoints, resuming and studies."""
