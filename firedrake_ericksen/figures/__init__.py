"""Figures. Each `plot_` function is called on all ranks, draws on rank 0 without a display, and returns a `Picture`."""
