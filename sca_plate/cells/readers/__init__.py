"""Readers of voxel grids: arrays, images, and TexGen's meshes."""
