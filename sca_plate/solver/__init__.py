"""The Newton solver for a batch of cells, and its link to the material laws. All methods use it."""
