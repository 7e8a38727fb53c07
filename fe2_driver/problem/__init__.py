"""The user's description of a problem: the plate with its regions, supports and loads."""
