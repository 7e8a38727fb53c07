"""The reader of Nastran bulk data."""
