"""Plate elements: their functions, strain operators and values between nodes."""
