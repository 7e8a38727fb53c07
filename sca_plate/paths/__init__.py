"""Load paths for one cell, on which each component is a prescribed strain or resultant."""
