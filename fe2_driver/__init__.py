"""Plates on scikit-fem with a microstate at every Gauss point."""
