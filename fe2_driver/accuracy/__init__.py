"""Estimates of the error of an answer, and refinement until it meets a tolerance."""
