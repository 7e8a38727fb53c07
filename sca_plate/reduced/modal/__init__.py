"""The modal method: a few strain modes, trained on the full field."""
