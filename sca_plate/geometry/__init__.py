"""The descriptions that users write, each of which builds a `Cell`.

They stand above the solver, because a `Layer` may itself be a cell, which has to be homogenised.
"""
