"""A cell made ready for a plate, and the microstates of its Gauss points."""
