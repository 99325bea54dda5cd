"""Solves that keep their work in a folder: checkpoints, sweeps, studies and the report."""
