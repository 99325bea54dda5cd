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

SIX_ENTRIES = (0, 1, 2, 0, 0, 1), (0, 1, 2, 1, 2, 2)
"""The rows and the columns of xx, yy, zz, xy, xz and yz, in which order Nemaktis and dtmm list a symmetric tensor."""

TURN = "rotation_of_the_mesh"
"""The array of a .vti file that says how the mesh was turned to put its layers along z."""

LIGHT_FILE = "light.json"
"""In a run's folder, the optics that the command line was given."""

LAST_RUN = "last"
"""In a sweep's folder, the run with its last state."""

FLOATING = "floating"
"""A conductor without charge, in the place of a voltage."""
