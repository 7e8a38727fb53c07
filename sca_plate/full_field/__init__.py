"""Cells with every voxel resolved, and the laws and the Newton solver that all methods share."""
