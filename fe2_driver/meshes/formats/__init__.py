"""Readers from mesh files to a `Listing`. We have our own where meshio loses sets or geometry."""
