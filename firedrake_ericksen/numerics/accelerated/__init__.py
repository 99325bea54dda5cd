"""Assembly of P1 forms that works on several cells at once. Firedrake assembles whatever this does not know."""
