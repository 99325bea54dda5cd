"""The energy, its terms and the anchoring. The model knows no solver."""
