"""Figures. Each function is called on all ranks, draws on rank 0 without a display, and saves a file."""
