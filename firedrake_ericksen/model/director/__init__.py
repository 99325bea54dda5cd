"""The kinds of director, how one winds, and how far two states are apart."""
