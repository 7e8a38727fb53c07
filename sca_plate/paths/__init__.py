"""Paths of strains or resultants, and their mixed control."""
