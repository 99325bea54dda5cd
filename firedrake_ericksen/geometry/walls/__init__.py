"""The boundary as a surface, with its normals and its integrals."""
