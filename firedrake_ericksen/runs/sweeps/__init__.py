"""An equilibrium followed through the values of a Constant, as a table and a folder."""
