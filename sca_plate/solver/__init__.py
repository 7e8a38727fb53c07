"""The Newton solver of a batch of cells and the laws of their clusters, which all methods share."""
