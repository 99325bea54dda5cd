"""Command lines: the `ericksen` program, and what the demos share."""
