"""The largest stresses in a cell, and its utilisation: the load over the load at first failure."""
