"""Materials and devices in SI units. Nothing below this folder knows a unit."""
