"""Fields as vertex arrays, the assembly of forms, and linear solves."""
