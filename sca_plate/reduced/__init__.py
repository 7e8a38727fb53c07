"""The reduced models of a cell, each with an offline and an online stage. See docs/theory.md."""
