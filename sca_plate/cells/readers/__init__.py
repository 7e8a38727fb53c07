"""Grids of voxels from the files of other programs."""
