"""Ways to an equilibrium. A solver knows no particular energy term and no file format."""
