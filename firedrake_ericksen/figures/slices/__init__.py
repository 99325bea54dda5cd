"""The fields on planes and along lines."""
