"""Relaxation in physical time."""
