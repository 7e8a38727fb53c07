"""Clustering, interaction tensors and training."""
