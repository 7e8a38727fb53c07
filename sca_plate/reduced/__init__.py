"""The reduced models, each with its offline and its online stage."""
