"""Going downhill: the energies that are minimized, their preconditioners, and L-BFGS."""
