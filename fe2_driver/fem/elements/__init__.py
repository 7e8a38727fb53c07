"""Plate and shell elements: shape functions, strain operators and interpolation."""
