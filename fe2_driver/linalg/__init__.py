"""Sparse linear algebra: ordering, factorisation and Krylov methods."""
