"""Making meshes: containers with particles in them, and layered cells."""
