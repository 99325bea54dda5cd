"""The electric potential phi."""
