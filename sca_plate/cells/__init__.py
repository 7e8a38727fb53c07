"""The periodic cell as a grid of voxels, its hole shapes, and the readers of voxel files."""
