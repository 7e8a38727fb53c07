"""The Green operator and the full-field solver."""
