"""A cell's model for use in a plate, and the history of the plate's Gauss points."""
