"""Laminates, holes, weaves and imported voxels, all ending in one `Cell`."""
