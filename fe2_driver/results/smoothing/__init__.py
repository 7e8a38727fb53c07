"""Smooth nodal fields from values at Gauss points."""
