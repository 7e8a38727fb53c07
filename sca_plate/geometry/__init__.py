"""The descriptions that users write, each of which builds a `Cell`: laminates, perforated sheets,
sandwiches, weaves and imported voxels.

They stand above the solver, because a `Layer` may itself be a cell, which has to be homogenised.
"""
