"""Readers that turn mesh files into listings: our own where meshio loses sets or geometry."""
