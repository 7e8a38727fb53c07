"""The approximate error of an answer that comes from the plate's mesh."""
