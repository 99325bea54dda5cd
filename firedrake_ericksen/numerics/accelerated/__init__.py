"""The accelerator: kernels that assemble several cells at once, a multigrid cycle, and loops over vertices in C."""
