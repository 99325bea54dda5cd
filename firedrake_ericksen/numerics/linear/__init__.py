"""PETSc's linear solves, their presets, and users' options for them."""
