"""The cores of defects, and what follows where the mesh does not resolve them."""
