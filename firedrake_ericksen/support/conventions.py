"""Conventions that the command line shares with the model. Nothing here imports Firedrake."""

ORDERED = 0.75
"""The degree of orientation at the bottom of the double well."""

ISOTROPIC = 0.01
"""A state whose |s| is below this everywhere has lost its order, and its director means nothing."""

NORMAL_DIRECTIONS = ("inward", "outward", "normal")
"""The words that anchor the director along a surface's normal."""

COLOURS = "potential", "s", "tilt", "tilt_x", "tilt_y", "tilt_z", "energy"
"""What the colours of a figure can show."""

WHITE = "white"
"""Daylight, in the place of a wavelength."""
