"""Cells with every voxel resolved: the plate cell and the solid cell."""
