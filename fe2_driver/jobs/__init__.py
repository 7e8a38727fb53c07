"""Whole jobs, from checked inputs to a folder of results."""
